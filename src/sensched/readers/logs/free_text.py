"""Logs that are lines of prose, read through a regular expression."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from sensched.checks import InputError
from sensched.readers.audit.doubts import Advice, Unsettled, assume
from sensched.readers.audit.ledger import Ledger
from sensched.readers.tables.rows import NumberedRow, Rows
from sensched.readers.tables.vocabulary import COUNTER_WORDS

MAX_LINE = 10_000
MOST_PATTERNS = 3
# The words after which a line of prose may give its counter, or its sender.
COUNTER_WORD = re.compile(rf"(?i)\b({COUNTER_WORDS})[ =:#]+(?=\d+\b)")
SENDER_WORD = re.compile(r"(?i)\b(from|src|source|sender|node|mote)[ =:#]+(?=[\w.:]*\d)")
# The words by which a line tells of a packet that arrived, or of one that was only sent or was lost.
ARRIVAL_WORD = re.compile(
    r"(?i)(?<![a-z])(rece?i?v\w*|rcvd?|rx|got|heard|arriv\w*|incoming|empfangen)(?![a-z])"
)
OTHER_WORD = re.compile(
    r"(?i)(?<![a-z])(send(ing|s)?|sent|tx|transmit\w*|queu\w*|forward\w*|gesendet|lost|drop\w*|miss\w*|fail\w*|"
    r"timeout|error|bad|invalid)(?![a-z])"
)


def pattern_rows(lines: Iterable[str], pattern: str) -> Rows:
    """A row for each line that matches the regular expression `pattern`, whose groups are the columns."""
    # Other languages write (?<name>...) where Python needs (?P<name>...).
    in_python = re.sub(r"\(\?<(?=\w)", "(?P<", str(pattern))
    try:
        compiled = re.compile(in_python)
    except (re.error, OverflowError) as error:
        raise InputError(f"channel.pattern is not a regular expression: {error}") from None
    groups = _groups_by_name(compiled)
    ledger = Ledger()
    matches = _matches(lines, compiled, groups.values(), ledger, has_status="status" in groups)
    table = Rows("text read by channel.pattern", list(groups), matches, ledger)
    if not table.sample:
        raise InputError(f"no line matches channel.pattern {pattern}")
    return table


def _groups_by_name(pattern: re.Pattern[str]) -> dict[str, int]:
    """Without names, a single group is the counter, and several are called 1, 2 and so on."""
    if pattern.groups == 0:
        raise InputError(r"channel.pattern needs a group for the counter, as in seq (?P<counter>\d+)")
    if pattern.groupindex:
        return dict(pattern.groupindex)
    if pattern.groups == 1:
        return {"counter": 1}
    return {str(group): group for group in range(1, pattern.groups + 1)}


def _matches(
    lines: Iterable[str], pattern: re.Pattern[str], groups: Collection[int], ledger: Ledger, has_status: bool
) -> Iterator[NumberedRow]:
    # For each kind of match, how many lines have it and the first of them.
    counts: Counter[str] = Counter()
    first_lines: dict[str, int] = {}
    for number, line in enumerate(lines, 1):
        match = pattern.search(line, 0, MAX_LINE)
        if not match:
            ledger.pass_over("that do not match the pattern", number, line)
            continue
        kinds = ["twice" if pattern.search(line, match.end() + 1, MAX_LINE) else "once"]
        if not has_status and _tells_of_no_arrival(line[:MAX_LINE]):
            kinds.append("other")
        for kind in kinds:
            counts[kind] += 1
            first_lines.setdefault(kind, number)
        yield number, [match[group] or "" for group in groups]
    if 0 < counts["twice"] < counts["once"]:
        assume(
            f"line {first_lines['twice']}: channel.pattern matches more than once, and only the first counts"
        )
    if 0 < counts["other"] < counts["once"] + counts["twice"]:
        assume(
            f"line {first_lines['other']}: channel.pattern also matches {counts['other']:,} lines that "
            "seem to tell of a packet sent or lost. They count as arrivals"
        )


def _tells_of_no_arrival(line: str) -> bool:
    return bool(OTHER_WORD.search(line)) and not ARRIVAL_WORD.search(line)


def refusal_of_prose(problem: str, text: str) -> Unsettled:
    """The refusal of a log that begins with `text`, with the patterns that may read it."""
    lines = [line[:MAX_LINE] for line in text.splitlines()[:1000] if COUNTER_WORD.search(line[:MAX_LINE])]
    arrivals = [line for line in lines if not _tells_of_no_arrival(line)]
    others = [line for line in lines if _tells_of_no_arrival(line) or OTHER_WORD.search(line)]
    # A line that says so outranks one that merely holds a counter.
    said = [line for line in arrivals if ARRIVAL_WORD.search(line)]
    clean = [line for line in said if line not in others] or said or arrivals
    rest = set(lines) - set(clean)
    patterns = Counter(_pattern_for(line) for line in clean)
    advice = [
        Advice(pattern=pattern)
        for pattern, _ in patterns.most_common(MOST_PATTERNS)
        if not any(re.search(pattern, line) for line in rest)
    ]
    otherwise = "if it is free text, channel.pattern takes a regular expression with a group for the counter"
    return Unsettled(problem, *advice[:1], otherwise=otherwise)


def _pattern_for(line: str) -> str:
    """The line's word for an arrival, its sender and its counter, in the order in which they stand."""
    counters = list(COUNTER_WORD.finditer(line))
    # "packet 12 bytes seq 5" has a length after its first such word.
    counter = next((one for one in counters if re.search("(?i)seq|cnt|counter", one[1])), counters[0])
    parts = {counter.start(): rf"{counter[1]}\W+(?P<counter>\d+)"}
    if sender := SENDER_WORD.search(line):
        parts[sender.start()] = rf"{sender[1]}\W+(?P<link>\S*\w)"
    if arrival := ARRIVAL_WORD.search(line):
        parts.setdefault(arrival.start(), arrival[1])
    return ".*".join(parts[place] for place in sorted(parts))
