"""The output of ping, in any language. Only its numbers and its punctuation are read, and no words."""

import itertools
import re
from collections.abc import Iterable, Iterator

from sensched.readers.audit.ledger import Claim, Ledger
from sensched.readers.tables.rows import NumberedRow, Rows

PING_FORMAT = "ping output"
NO_REQUEST = "with headings, summaries or nothing"
# So many lines tell what kind of output it is.
HEAD_LINES = 1000
MAX_LINE = 1_000_000
ADDRESS = r"(?:\d{1,3}(?:\.\d{1,3}){3}|[\da-fA-F]{0,4}(?::[\da-fA-F]{0,4}){1,6}:[\da-fA-F]{1,4})"
MILLISECONDS = r"[=<] ?\d[\d.,]* ?(?:ms|мс|мсек|毫秒|ミリ秒|밀리초)"
# Linux, the BSDs and BusyBox number the requests. A reply then tells its time to live, or how long it took.
COUNTER = re.compile(r"\b(?:icmp_)?[sr]eq[= ](\d{1,9})")
ANSWERED = re.compile(rf"(?i:\b(?:ttl|hlim)=\d)|{MILLISECONDS}")
HOST = re.compile(rf"{ADDRESS}(?!.*{ADDRESS})")
SUMMARY_TITLE = re.compile(r"--- .* ---$")
TOTALS = re.compile(r"\D*(\d{1,9})\D+(\d{1,9})")
# Windows numbers nothing, but prints a line for each request, and a sentence for a failure.
WINDOWS_REPLY = re.compile(rf"({ADDRESS})[^\d=]{{0,20}}[:\uff1a].*(?:\bTTL=\d|{MILLISECONDS})")
WINDOWS_TOTALS = re.compile(r"\D+= (\d{1,9})\W[^\d=]+= (\d{1,9})\W[^\d=]+= \d+(?!\d| ?[^\W\d])")
WINDOWS_HEADING = re.compile(rf"{ADDRESS}\D+ \d+ \D+[:\uff1a]$")
SENTENCE_ENDS = (".", "\u3002", "\xa1\xa3")
PING = re.compile(
    rf"icmp_[sr]eq[= ]\d|{ADDRESS}: seq=\d+ ttl=|^Pinging \S+ .*bytes of data"
    rf"|^[^\d\n,;\t]*{ADDRESS}[^\d=\n]{{0,20}}[:\uff1a] ?[^\s=<]+ ?[=<] ?\d+.*(?:\bTTL=\d+|\dms) *$",
    re.MULTILINE,
)


def is_ping(start: str) -> bool:
    """Whether a file that begins with `start` is the output of ping."""
    lines = [line[:300] for line in start.splitlines()[:HEAD_LINES]]
    return bool(PING.search("\n".join(lines)))


def ping_rows(lines: Iterable[str]) -> Rows:
    """A row for each request that the output of ping tells of."""
    ledger = Ledger()
    rest = iter(lines)
    head = list(itertools.islice(rest, HEAD_LINES))
    requests = _numbered_requests if any(map(COUNTER.search, head)) else _windows_requests
    stripped = (
        (number, line[:MAX_LINE].strip()) for number, line in enumerate(itertools.chain(head, rest), 1)
    )
    return Rows(PING_FORMAT, ["icmp_seq", "from", "reply_status"], requests(stripped, ledger), ledger)


class _Runs:
    """Adds up the summaries of several runs of ping in one file. They count only if each run has one."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._claims: list[Claim | None] = []

    def begin(self) -> None:
        self._claims.append(None)

    def sum_up(self, claim: Claim) -> None:
        """A summary that ping prints on request is replaced by a later one."""
        self._claims[-1:] = [claim]

    def finish(self) -> None:
        claims = [claim for claim in self._claims if claim is not None]
        if claims and len(claims) == len(self._claims):
            sent, received, errors = (sum(counts) for counts in zip(*(claim[1:4] for claim in claims)))
            self._ledger.claims = [Claim(claims[-1].line, sent, received, errors)]


def _numbered_requests(lines: Iterable[tuple[int, str]], ledger: Ledger) -> Iterator[NumberedRow]:
    """The heading and the summary each stand for a lost request, so that losses at either end count too.

    Those rows are told from real ones by the minus before the number of their line.
    """
    runs = _Runs(ledger)
    first_counter = None
    after_title = False
    for number, line in lines:
        totals = TOTALS.match(line) if after_title or "packets transmitted" in line else None
        after_title = bool(SUMMARY_TITLE.search(line[-300:]))
        if COUNTER.search(line):
            yield from ((number, row) for row in _replies(line))
        elif line.upper().startswith(("PING ", "PING6")):
            runs.begin()
            first_counter = _first_counter(line)
            yield -number, [str(first_counter), "", "lost"]
        elif totals and first_counter is not None and int(totals[1]):
            yield -number, [str((first_counter + int(totals[1]) - 1) % 2**16), "", "lost"]
        else:
            ledger.pass_over(NO_REQUEST, number, "")
        if totals:
            runs.sum_up(Claim(number, int(totals[1]), int(totals[2]), errors=0))
    runs.finish()


def _replies(line: str) -> Iterator[list[str]]:
    """The requests on one line. There are several where line ends were lost."""
    before, *pieces = COUNTER.split(line)
    for counter, after in zip(pieces[::2], pieces[1::2]):
        host = HOST.search(before[-200:])
        arrived = ANSWERED.search(after[:60]) and "BAD CHECKSUM" not in after[:80]
        yield [counter, host[0] if host and arrived else "", "ok" if arrived else "lost"]
        before = after


def _first_counter(heading: str) -> int:
    """Linux counts from 1, and the BSDs from 0. For IPv6, Linux's heading is "PING host(address) ..."."""
    if heading.upper().startswith("PING6"):
        return 0
    worded_like_bsd = "data bytes" in heading and "bytes of data" not in heading
    return 0 if worded_like_bsd and "(" not in heading.split()[1] else 1


def _windows_requests(lines: Iterable[tuple[int, str]], ledger: Ledger) -> Iterator[NumberedRow]:
    runs = _Runs(ledger)
    requests = 0
    errors = 0
    for number, line in lines:
        reply = WINDOWS_REPLY.search(line[:300])
        totals = WINDOWS_TOTALS.match(line[:300])
        if reply or (line.endswith(SENTENCE_ENDS) and not totals):
            # A router's "host unreachable" is a loss, which Windows counts as received.
            errors += not reply and bool(HOST.search(line[:300]))
            yield number, [str(requests), reply[1] if reply else "", "ok" if reply else "lost"]
            requests += 1
            continue
        if totals:
            runs.sum_up(Claim(number, int(totals[1]), int(totals[2]), errors))
        elif WINDOWS_HEADING.search(line[:300]):
            runs.begin()
            errors = 0
        ledger.pass_over(NO_REQUEST, number, "")
    runs.finish()
