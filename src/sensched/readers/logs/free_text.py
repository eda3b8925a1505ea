"""Logs that are lines of prose: the output of ping, and any other through the user's regular expression."""

import re
from collections.abc import Iterable, Iterator

from sensched.checks import InputError
from sensched.readers.tables.delimited import Rows

MAX_LINE = 10_000
PING = re.compile(
    r"icmp_[sr]eq[= ]\d|bytes from \S+ seq=\d|^Reply from \S+ .*time[=<]|^Pinging \S+ .*bytes of data",
    re.MULTILINE,
)
PING_NUMBER = re.compile(r"\b(?:icmp_)?[sr]eq[= ](\d+)")
PING_REPLY = re.compile(r"bytes from (.+?):?,? (?:icmp_)?[sr]eq=|^Reply from (\S+): .*time[=<]")
PING_FAILURE = re.compile(r"^(Request timed out|Reply from|General failure|PING: transmit failed)")
PING_TOTAL = re.compile(r"^(\d+) packets transmitted")


def ping_rows(lines: Iterable[str]) -> Rows:
    return Rows("ping output", ["icmp_seq", "from", "reply_status"], _ping(lines))


def _ping(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """Linux counts from 1, the BSDs from 0, and Windows not at all. A summary tells of losses at the end."""
    first, newest, host, sent = None, -1, "", 0
    for number, line in enumerate(lines, 1):
        reply, counter = PING_REPLY.search(line := line[:MAX_LINE].strip()), PING_NUMBER.search(line)
        host = (reply[1] or reply[2]) if reply else host
        if line.upper().startswith("PING ") and not counter:
            first = 1 if "bytes of data" in line or "data bytes" not in line or "(" in line.split()[1] else 0
            yield number, [str(first), host, "lost"]
        elif counter or reply or PING_FAILURE.match(line):
            newest, sent = int(counter[1]) if counter else sent, sent + 1
            yield number, [str(newest), host, "ok" if reply and "BAD CHECKSUM" not in line else "lost"]
        elif first is not None and (total := PING_TOTAL.match(line)):
            yield number, [str((first + int(total[1]) - 1) % 2**16), host, "lost"]


def pattern_rows(lines: Iterable[str], pattern: str) -> Rows:
    """A row for each line that matches.

    The named groups are the columns; a single unnamed one is the counter.
    """
    try:
        compiled = re.compile(re.sub(r"\(\?<(?=\w)", "(?P<", str(pattern)))
    except (re.error, OverflowError) as error:
        raise InputError(f"channel.pattern is not a regular expression: {error}") from None
    named = compiled.groupindex or (
        {"counter": 1} if compiled.groups == 1 else {str(n + 1): n + 1 for n in range(compiled.groups)}
    )
    if not named:
        raise InputError(r"channel.pattern needs a group for the counter, as in seq (?P<counter>\d+)")
    matches = ((number, compiled.search(line, 0, MAX_LINE)) for number, line in enumerate(lines, 1))
    rows = ((number, [match[group] or "" for group in named.values()]) for number, match in matches if match)
    if not (table := Rows("text read by channel.pattern", list(named), rows)).sample:
        raise InputError(f"no line matches channel.pattern {pattern}")
    return table


def pattern_advice(text: str) -> str:
    """The setting to try on a log of prose that begins with `text`."""
    for line in text.splitlines()[:100]:
        if counter := re.search(
            r"(?i)\b(\w*seq\w*|f?cnt|counter|packet|pkt|frame|msg|hello)[ =:#]+(?=\d+\b)", line
        ):
            parts = {counter.start(): rf"{counter[1]}\W+(?P<counter>\d+)"}
            if sender := re.search(r"(?i)\b(from|src|source|sender|node|mote)[ =:#]+(?=[\w.:]*\d)", line):
                parts[sender.start()] = rf"{sender[1]}\W+(?P<link>\S*\w)"
            return "channel.pattern='" + ".*".join(parts[place] for place in sorted(parts)) + "'"
    return r"channel.pattern='seq (?P<counter>\d+)', with your log's own words"
