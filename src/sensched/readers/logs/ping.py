"""The output of ping as rows. It is read by its numbers and its punctuation, and so in any language.

A file may hold several runs, each to one host and with its own summary.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from sensched.checks import some
from sensched.readers.audit.ledger import Claim, Ledger
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.tables.rows import NumberedRow, Rows

PING_FORMAT = "ping output"
NO_REQUEST = "with headings, summaries or nothing"
MAX_LINE = 1_000_000
# So many lines tell what kind of output it is.
HEAD_LINES = 1000
# A byte that the code page has no letter for comes as \x81, whose digits would pass for a number.
UNKNOWN_BYTE = re.compile(r"\\x[\da-f]{2}")
IPV4 = r"\d{1,3}(?:\.\d{1,3}){3}"
# Unlike a time of day, it has eight groups or a double colon.
GROUP = r"[\da-fA-F]{1,4}"
IPV6 = rf"(?:(?:{GROUP}:){{7}}{GROUP}|(?:{GROUP}(?::{GROUP}){{0,6}})?::{GROUP}(?::{GROUP}){{0,6}})(?:%\w+)?"
ADDRESS = rf"(?<![\w.])(?:{IPV4}|{IPV6})"
PING = re.compile(
    rf"icmp_[sr]eq[= ]\d|bytes from \S+ seq=\d|{ADDRESS}: seq=\d+ ttl=|^Pinging \S+ .*bytes of data"
    # Windows' replies end with the time to live or, under IPv6, with the only number after the address.
    rf"|{ADDRESS}[^\n,;\t]*[=<] ?\d[^\n,;\t]* TTL=\d+ *$"
    rf"|(?=\S*::){ADDRESS} ?: [^\d\s=<]*[=<] ?\d+ ?[^\d\s]* *$",
    re.MULTILINE,
)

COUNTER = re.compile(r"\b(?:icmp_)?[sr]eq[= ](\d{1,9})")
# A reply tells its time to live, or how long it took. The report of a failure has no number after a name.
ANSWERED = re.compile(r"\w[=<] ?\d")
SUMMARY_TITLE = re.compile(r"--- .* ---$")
UNIX_TOTALS = re.compile(r"\D*(\d{1,9})\D+(\d{1,9})")
# The counter wraps here. A fall is taken for that if it leaves no longer gap than this.
MODULUS = 2**16
LONGEST_GAP = 10_000

WINDOWS_REPLY = re.compile(rf"{ADDRESS}.*[=<] ?\d")
# Sent, received and lost.
WINDOWS_TOTALS = re.compile(r"[^=]*= (\d{1,9})[^\d=]+= (\d{1,9})[^\d=]+= (\d{1,9})")
# A comment, a prompt, or what pressing Ctrl-C prints.
ASIDE = re.compile(r"#|//|\^C|\w+-(C|Break)$|(PS )?[A-Za-z]:\\")
TITLE_ENDS = (":", "\uff1a")


def is_ping(start: str) -> bool:
    """Whether a file that begins with `start` is the output of ping."""
    lines = [line[:300] for line in start.splitlines()[:HEAD_LINES]]
    return bool(PING.search("\n".join(lines)))


def ping_rows(lines: Iterable[str]) -> Rows:
    """A row for each request that the output of ping tells of."""
    rest = iter(lines)
    head = list(itertools.islice(rest, HEAD_LINES))
    requests = _unix_requests if any(map(COUNTER.search, head)) else _windows_requests
    cleaned = (UNKNOWN_BYTE.sub("?", line[:MAX_LINE]).strip() for line in itertools.chain(head, rest))
    runs = _Runs()
    rows = requests(enumerate(cleaned, 1), runs)
    table = Rows(PING_FORMAT, ["icmp_seq", "from", "reply_status"], rows, runs.ledger)
    table.bounding_lines = runs.bounding_lines
    return table


class _Runs:
    """Numbers the requests to each host through all of its runs, and adds up the runs' summaries.

    Attributes:
        ledger: that of the file.
        bounding_lines: the headings and summaries that stand for a run's first and last request.
        errors: this run's failures that a router reported. Windows counts them as received.
    """

    def __init__(self) -> None:
        self.ledger = Ledger()
        self.bounding_lines: set[int] = set()
        self.errors = 0
        self._sent: Counter[str] = Counter()
        self._claims: list[Claim | None] = []
        self._host = ""
        self._first_replier = ""
        self._start = 0

    def begin(self, host: str) -> None:
        self._claims.append(None)
        self.errors = 0
        self._host = host
        self._first_replier = ""
        self._start = self._sent[host]

    def row(self, line: int, replier: str | None, request: int | None = None) -> NumberedRow:
        """The row of this run's `request`, from 0, or else of its next. Without a `replier` it is lost."""
        counter = self._sent[self._host] if request is None else self._start + request
        self._sent[self._host] = max(self._sent[self._host], counter + 1)
        self._first_replier = self._first_replier or replier or ""
        # A host may answer under another name. Only a second name tells of a second host.
        host = replier if replier and replier != self._first_replier else self._host or self._first_replier
        return line, [str(counter), host, "lost" if replier is None else "ok"]

    def bound(self, line: int, request: int) -> NumberedRow:
        """A lost row for a request that the heading or summary tells of, so losses at either end count."""
        self.bounding_lines.add(line)
        return self.row(line, None, request)

    def pass_over(self, lines: int = 1) -> None:
        self.ledger.rows += lines
        self.ledger.skip(NO_REQUEST, lines)

    def sum_up(self, line: int, sent: int, received: int) -> None:
        """A summary that ping prints on request is replaced by a later one."""
        self._claims[-1:] = [Claim(line, sent, received, self.errors)]

    def finish(self) -> None:
        """The summaries count only if each run has one."""
        claims = [claim for claim in self._claims if claim is not None]
        if claims and len(claims) == len(self._claims):
            sent = sum(claim.sent or 0 for claim in claims)
            received = sum(claim.received for claim in claims)
            errors = sum(claim.errors or 0 for claim in claims)
            self.ledger.claims = [Claim(claims[-1].line, sent, received, errors)]


def _unix_requests(lines: Iterable[tuple[int, str]], runs: _Runs) -> Iterator[NumberedRow]:
    """Linux, the BSDs and BusyBox number their requests."""
    first_counter = None
    newest = 0
    after_title = False
    for number, line in lines:
        totals = UNIX_TOTALS.match(line) if after_title or "packets transmitted" in line else None
        after_title = bool(SUMMARY_TITLE.search(line[-300:]))
        if COUNTER.search(line):
            for counter, replier in _requests_on(line):
                counter = _unwrapped(counter, newest)
                newest = max(newest, counter)
                yield runs.row(number, replier, request=max(counter - (first_counter or 0), 0))
        elif line.upper().startswith(("PING ", "PING6")):
            runs.begin(_last_address(line) or "".join(line.split()[1:2]))
            first_counter = _first_counter(line)
            newest = 0
            yield runs.bound(number, 0)
        elif totals and first_counter is not None and int(totals[1]):
            yield runs.bound(number, int(totals[1]) - 1)
        else:
            runs.pass_over()
        if totals:
            runs.sum_up(number, int(totals[1]), int(totals[2]))
    runs.finish()


def _requests_on(line: str) -> Iterator[tuple[int, str | None]]:
    """Each counter, and who replied if anyone did. A line has several where line ends were lost."""
    before, *pieces = COUNTER.split(line)
    for counter, after in zip(pieces[::2], pieces[1::2]):
        arrived = ANSWERED.search(after[:60]) and "BAD CHECKSUM" not in after[:80]
        name = "".join(before.rstrip(" :,").split()[-1:])
        yield int(counter), (_last_address(before[-100:]) or name) if arrived else None
        before = after


def _unwrapped(counter: int, newest: int) -> int:
    nearest = counter + MODULUS * round((newest - counter) / MODULUS)
    is_near = nearest >= 0 and abs(nearest - newest) <= LONGEST_GAP
    return nearest if is_near else counter + newest // MODULUS * MODULUS


def _first_counter(heading: str) -> int:
    """Linux counts from 1, and the BSDs from 0. For IPv6, Linux's heading is "PING host(address) ..."."""
    if heading.upper().startswith("PING6"):
        return 0
    worded_like_bsd = "data bytes" in heading and "bytes of data" not in heading
    return 0 if worded_like_bsd and "(" not in heading.split()[1] else 1


def _windows_requests(lines: Iterable[tuple[int, str]], runs: _Runs) -> Iterator[NumberedRow]:
    """Windows numbers nothing. Each line of a run is a request, and a failure unless it is a reply."""
    failures: Counter[str] = Counter()
    for number, line in _lines_within_runs(lines, runs):
        if WINDOWS_REPLY.search(line):
            yield runs.row(number, _last_address(line))
        else:
            runs.errors += bool(_last_address(line))
            failures[re.sub(r"^[\W\d]+", "", line)] += 1
            yield runs.row(number, None)
    runs.finish()
    if len(failures) > 1 and not runs.ledger.claims:
        assume(f"each of these lines is taken as a lost request: {some([*map(repr, failures)], 4)}")


def _lines_within_runs(lines: Iterable[tuple[int, str]], runs: _Runs) -> Iterator[tuple[int, str]]:
    """Those between a heading and a summary. Without a heading, a block with a reply begins a run."""
    is_running = False
    block: list[tuple[int, str]] = []
    for number, whole_line in lines:
        line = whole_line[:300]
        totals = _windows_totals(line)
        is_reply = not totals and bool(WINDOWS_REPLY.search(line))
        is_title = line.endswith(TITLE_ENDS)
        if is_reply or (line and not (totals or is_title or ASIDE.match(line))):
            block.append((number, line))
            is_running |= is_reply
            if is_running:
                yield from block
                block.clear()
            continue
        runs.pass_over(len(block) + 1)
        block.clear()
        host = _last_address(line) if is_title else ""
        # The heading gives the size of a packet, and the summary's title only the host.
        if host and re.search(r"\b\d+\b", re.sub(ADDRESS, "", line)):
            runs.begin(host)
            is_running = True
        elif host or totals:
            is_running = False
        if totals:
            runs.sum_up(number, *totals)
    runs.pass_over(len(block))


def _windows_totals(line: str) -> tuple[int, int] | None:
    """The requests sent and received. Unlike the round-trip times, the three counts add up."""
    match = WINDOWS_TOTALS.match(line)
    if not match:
        return None
    sent, received, lost = map(int, match.groups())
    return (sent, received) if 0 < sent == received + lost else None


def _last_address(text: str) -> str:
    """Empty if there is none."""
    return "".join(re.findall(ADDRESS, text[-300:])[-1:])
