"""Logs that are lines of prose, read through a regular expression."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from sensched.checks import InputError
from sensched.readers.audit.ledger import Ledger
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.logs.pattern_advice import MAX_LINE, tells_of_no_arrival
from sensched.readers.tables.rows import NumberedRow, Rows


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
        if not has_status and tells_of_no_arrival(line[:MAX_LINE]):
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
