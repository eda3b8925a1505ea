"""The output of ping as rows. It is read by its numbers and its punctuation, and so in any language."""

import itertools
import re
from collections.abc import Iterable

from sensched.readers.logs.ping_runs import ADDRESS, Runs
from sensched.readers.logs.ping_unix import COUNTER, unix_requests
from sensched.readers.logs.ping_windows import windows_requests
from sensched.readers.tables.rows import Rows

PING_FORMAT = "ping output"
MAX_LINE = 1_000_000
# So many lines tell what kind of output it is.
HEAD_LINES = 1000
# A byte that the code page has no letter for comes as \x81, whose digits would pass for a number.
UNKNOWN_BYTE = re.compile(r"\\x[\da-f]{2}")
PING = re.compile(
    rf"icmp_[sr]eq[= ]\d|bytes from \S+ seq=\d|{ADDRESS}: seq=\d+ ttl=|^Pinging \S+ .*bytes of data"
    # Windows' replies end with the time to live or, under IPv6, with the only number after the address.
    rf"|{ADDRESS}[^\n,;\t]*[=<] ?\d[^\n,;\t]* TTL=\d+ *$"
    rf"|(?=\S*::){ADDRESS} ?: [^\d\s=<]*[=<] ?\d+ ?[^\d\s]* *$",
    re.MULTILINE,
)


def is_ping(start: str) -> bool:
    """Whether a file that begins with `start` is the output of ping."""
    lines = [line[:300] for line in start.splitlines()[:HEAD_LINES]]
    return bool(PING.search("\n".join(lines)))


def ping_rows(lines: Iterable[str]) -> Rows:
    """A row for each request that the output of ping tells of."""
    rest = iter(lines)
    head = list(itertools.islice(rest, HEAD_LINES))
    requests = unix_requests if any(map(COUNTER.search, head)) else windows_requests
    cleaned = (UNKNOWN_BYTE.sub("?", line[:MAX_LINE]).strip() for line in itertools.chain(head, rest))
    runs = Runs()
    table = Rows(
        PING_FORMAT, ["icmp_seq", "from", "reply_status"], requests(enumerate(cleaned, 1), runs), runs.ledger
    )
    table.bounding_lines = runs.bounding_lines
    return table
