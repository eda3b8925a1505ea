"""Logs that are lines of prose: reads them through a regular expression, and proposes one."""

import re
from array import array
from collections.abc import Iterable, Iterator
from statistics import mode

from sensched.checks import InputError
from sensched.readers.audit.ledger import Ledger
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.tables.rows import NumberedRow, Rows
from sensched.readers.tables.vocabulary import ARRIVAL_WORDS, COUNTER_WORDS, FAILURE_WORDS, SENDING_WORDS

MAX_LINE = 10_000
LINES = 1000
# The words after which a line may give its counter, or its sender. A receiver's name may hold its number.
COUNTER_WORD = re.compile(rf"(?i)\b({COUNTER_WORDS})[ =:#]+(?=\d+\b)")
SENDER_WORD = re.compile(r"(?i)\b(from|src|source|sender|node|mote|gateway|gw)[ =:#]+(?=[\w.:]*\d)")
RECEIVER_NAME = re.compile(r"(?i)\b(gateway|gw|receiver)[-_]?\d\w*")
TIME_FIRST = r"^\W*(?P<time>(?:[\d./-]{6,10}[ T])?\d\d?:\d\d:[\d.]+)"
WORD = "(?i)(?<![a-z])({})(?![a-z])"
ARRIVAL = re.compile(WORD.format(ARRIVAL_WORDS))
SENDING = re.compile(WORD.format(SENDING_WORDS))
# "lost=3" only counts earlier failures.
FAILURE = re.compile(WORD.format(FAILURE_WORDS) + r"(?![=:] ?\d)")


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
    matches = _matches(lines, compiled, groups, ledger)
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
    lines: Iterable[str], pattern: re.Pattern[str], groups: dict[str, int], ledger: Ledger
) -> Iterator[NumberedRow]:
    """A match may be doubtful: one of several on its line, or on a line that tells of no arrival."""
    matched = 0
    doubled = array("q")
    no_arrivals = array("q")
    for number, line in enumerate(lines, 1):
        match = pattern.search(line, 0, MAX_LINE)
        if not match:
            ledger.pass_over("that do not match the pattern", number, line)
            continue
        matched += 1
        if pattern.search(line, match.end() + 1, MAX_LINE):
            doubled.append(number)
        if "status" not in groups and tells_of_no_arrival(line[:MAX_LINE]):
            no_arrivals.append(number)
        yield number, [match[group] or "" for group in groups.values()]
    if 0 < len(doubled) < matched / 2:
        assume(f"line {doubled[0]}: channel.pattern matches more than once, and only the first counts")
    if 0 < len(no_arrivals) < matched:
        assume(
            f"line {no_arrivals[0]}: channel.pattern also matches {len(no_arrivals):,} lines that "
            "seem to tell of a packet sent or lost. They count as arrivals"
        )


def tells_of_no_arrival(line: str) -> bool:
    """Whether a line seems to be about a packet that was lost, or only sent."""
    return bool(FAILURE.search(line) or (SENDING.search(line) and not ARRIVAL.search(line)))


def refusal_of_prose(problem: str, text: str) -> Unsettled:
    """The refusal of a log that begins with `text`, with the patterns that may read it."""
    lines = [line[:MAX_LINE] for line in text.splitlines()[:LINES]]
    lines = [line for line in lines if COUNTER_WORD.search(line)]
    arrivals = [line for line in lines if not tells_of_no_arrival(line)]
    # A line that says so outranks one that merely holds a counter.
    arrivals = [line for line in arrivals if ARRIVAL.search(line)] or arrivals
    advice = [Advice(pattern=pattern) for pattern in _patterns(arrivals, set(lines) - set(arrivals))]
    otherwise = "if it is free text, channel.pattern takes a regular expression with a group for the counter"
    return Unsettled(problem, *advice, otherwise=otherwise)


def _patterns(arrivals: list[str], others: set[str]) -> list[str]:
    """For the commonest kind of the `arrivals`, with its time and then without. None matches the `others`."""
    if not arrivals:
        return []
    pattern = mode(map(_pattern_for, arrivals))
    caught = [line for line in others if re.search(pattern, line)]
    telling = [FAILURE.search(line) or SENDING.search(line) for line in caught]
    if not all(telling):
        return []
    words = "|".join(sorted({match[1] for match in telling if match}))
    guard = rf"^(?!.*\b(?:{words})\b)" if words else ""
    timeless = f"{guard}.*{pattern}" if guard else pattern
    return [f"{guard}{TIME_FIRST}.*{pattern}", timeless] if re.match(TIME_FIRST, arrivals[0]) else [timeless]


def _pattern_for(line: str) -> str:
    """The line's word for an arrival, its link and its counter, in the order in which they stand."""
    counters = list(COUNTER_WORD.finditer(line))
    # "packet 12 bytes seq 5" has a length after its first such word.
    counter = next((one for one in counters if re.search("(?i)seq|cnt|counter", one[1])), counters[0])
    parts = {counter.start(): rf"{counter[1]}\W+(?P<counter>\d+)"}
    if receiver := RECEIVER_NAME.search(line):
        parts[receiver.start()] = rf"(?P<link>{receiver[1]}[-\w]+)"
    elif sender := SENDER_WORD.search(line):
        parts[sender.start()] = rf"{sender[1]}\W+(?P<link>\S*\w)"
    if arrival := ARRIVAL.search(line):
        parts.setdefault(arrival.start(), arrival[1])
    return ".*".join(parts[place] for place in sorted(parts))
