"""Logs that are lines of prose: the output of ping, and any other through the user's regular expression."""

import re
from collections.abc import Collection, Iterable, Iterator

from sensched.checks import InputError
from sensched.readers.tables.rows import NumberedRow, Rows

MAX_LINE = 10_000
PING_FORMAT = "ping output"
PING = re.compile(
    r"icmp_[sr]eq[= ]\d|bytes from \S+ seq=\d|^Reply from \S+ .*time[=<]|^Pinging \S+ .*bytes of data",
    re.MULTILINE,
)
PING_NUMBER = re.compile(r"\b(?:icmp_)?[sr]eq[= ](\d+)")
PING_REPLY = re.compile(r"bytes from (.+?):?,? (?:icmp_)?[sr]eq=|^Reply from (\S+): .*time[=<]")
PING_FAILURE = re.compile(r"^(Request timed out|Reply from|General failure|PING: transmit failed)")
PING_TOTAL = re.compile(r"^(\d+) packets transmitted")
# The words after which a line of prose may give its counter, or its sender.
COUNTER_WORD = re.compile(r"(?i)\b(\w*seq\w*|f?cnt|counter|packet|pkt|frame|msg|hello)[ =:#]+(?=\d+\b)")
SENDER_WORD = re.compile(r"(?i)\b(from|src|source|sender|node|mote)[ =:#]+(?=[\w.:]*\d)")


def is_ping(start: str) -> bool:
    """Whether a file that begins with `start` is the output of ping."""
    return bool(PING.search(start.replace("\r", "\n")))


def ping_rows(lines: Iterable[str]) -> Rows:
    """A row for each request that the output of ping tells of."""
    return Rows(PING_FORMAT, ["icmp_seq", "from", "reply_status"], _requests(lines))


def _requests(lines: Iterable[str]) -> Iterator[NumberedRow]:
    """The heading and the summary each give a lost request, so that losses at either end count too."""
    first_counter = None
    host = ""
    sent = 0
    for number, line in enumerate(lines, 1):
        line = line[:MAX_LINE].strip()
        reply = PING_REPLY.search(line)
        counter = PING_NUMBER.search(line)
        total = PING_TOTAL.match(line)
        if reply:
            host = reply[1] or reply[2]
        if line.upper().startswith("PING ") and not counter:
            first_counter = _first_counter(line)
            yield number, [str(first_counter), host, "lost"]
        elif counter or reply or PING_FAILURE.match(line):
            # Windows prints no counter, but a line for each request.
            request = int(counter[1]) if counter else sent
            sent += 1
            arrived = reply and "BAD CHECKSUM" not in line
            yield number, [str(request), host, "ok" if arrived else "lost"]
        elif total and first_counter is not None:
            last_counter = (first_counter + int(total[1]) - 1) % 2**16
            yield number, [str(last_counter), host, "lost"]


def _first_counter(heading: str) -> int:
    """Linux counts from 1, and the BSDs from 0. For IPv6, Linux's heading is "PING host(address) ..."."""
    worded_like_bsd = "data bytes" in heading and "bytes of data" not in heading
    return 0 if worded_like_bsd and "(" not in heading.split()[1] else 1


def pattern_rows(lines: Iterable[str], pattern: str) -> Rows:
    """A row for each line that matches the regular expression `pattern`, whose groups are the columns."""
    # Other languages write (?<name>...) where Python needs (?P<name>...).
    in_python = re.sub(r"\(\?<(?=\w)", "(?P<", str(pattern))
    try:
        compiled = re.compile(in_python)
    except (re.error, OverflowError) as error:
        raise InputError(f"channel.pattern is not a regular expression: {error}") from None
    groups = _groups_by_name(compiled)
    table = Rows("text read by channel.pattern", list(groups), _matches(lines, compiled, groups.values()))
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
    lines: Iterable[str], pattern: re.Pattern[str], groups: Collection[int]
) -> Iterator[NumberedRow]:
    for number, line in enumerate(lines, 1):
        match = pattern.search(line, 0, MAX_LINE)
        if match:
            yield number, [match[group] or "" for group in groups]


def pattern_advice(text: str) -> str:
    """The setting to try on a log of prose that begins with `text`."""
    for line in text.splitlines()[:100]:
        counter = COUNTER_WORD.search(line)
        if not counter:
            continue
        parts = {counter.start(): rf"{counter[1]}\W+(?P<counter>\d+)"}
        sender = SENDER_WORD.search(line)
        if sender:
            parts[sender.start()] = rf"{sender[1]}\W+(?P<link>\S*\w)"
        pattern = ".*".join(parts[place] for place in sorted(parts))
        return f"channel.pattern='{pattern}'"
    return r"channel.pattern='seq (?P<counter>\d+)', with your log's own words"
