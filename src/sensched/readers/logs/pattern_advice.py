"""Proposes a regular expression for a log that is lines of prose."""

import re
from collections import Counter

from sensched.readers.audit.reader_warnings import Advice, Unsettled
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
    [(pattern, _)] = Counter(map(_pattern_for, arrivals)).most_common(1)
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
