"""The stage that every reading of a log, a survey or a recording passes.

1. While it reads, a reader notes the fate of each row in a `ledger`, and gives its `reader_warnings`.
2. `cross_checks` holds the result against the file's other evidence.
3. `stage` tries each piece of advice on the file, and then warns, refuses, and says what it has read.
"""
