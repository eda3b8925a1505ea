"""Ping on Linux, the BSDs and BusyBox, which number their requests."""

import re
from collections.abc import Iterable, Iterator

from sensched.readers.audit.ledger import Claim
from sensched.readers.logs.ping_runs import Runs, last_address
from sensched.readers.tables.rows import NumberedRow

COUNTER = re.compile(r"\b(?:icmp_)?[sr]eq[= ](\d{1,9})")
# A reply tells its time to live, or how long it took. The report of a failure has no number after a name.
ANSWERED = re.compile(r"\w[=<] ?\d")
SUMMARY_TITLE = re.compile(r"--- .* ---$")
TOTALS = re.compile(r"\D*(\d{1,9})\D+(\d{1,9})")
# The counter wraps here. A fall is taken for that if it leaves no longer gap than this.
MODULUS = 2**16
LONGEST_GAP = 10_000


def unix_requests(lines: Iterable[tuple[int, str]], runs: Runs) -> Iterator[NumberedRow]:
    first_counter = None
    newest = 0
    after_title = False
    for number, line in lines:
        totals = TOTALS.match(line) if after_title or "packets transmitted" in line else None
        after_title = bool(SUMMARY_TITLE.search(line[-300:]))
        if COUNTER.search(line):
            for counter, replier in _requests_on(line):
                counter = _unwrapped(counter, newest)
                newest = max(newest, counter)
                yield runs.row(number, max(counter - (first_counter or 0), 0), replier)
        elif line.upper().startswith(("PING ", "PING6")):
            runs.begin(_host_in(line))
            first_counter = _first_counter(line)
            newest = 0
            yield runs.bound(number, 0)
        elif totals and first_counter is not None and int(totals[1]):
            yield runs.bound(number, int(totals[1]) - 1)
        else:
            runs.pass_over(number)
        if totals:
            runs.sum_up(Claim(number, int(totals[1]), int(totals[2]), errors=0))
    runs.finish()


def _requests_on(line: str) -> Iterator[tuple[int, str | None]]:
    """Each counter, and who replied if anyone did. A line has several where line ends were lost."""
    before, *pieces = COUNTER.split(line)
    for counter, after in zip(pieces[::2], pieces[1::2]):
        arrived = ANSWERED.search(after[:60]) and "BAD CHECKSUM" not in after[:80]
        name = "".join(before.rstrip(" :,").split()[-1:])
        yield int(counter), (last_address(before[-100:]) or name) if arrived else None
        before = after


def _unwrapped(counter: int, newest: int) -> int:
    nearest = counter + MODULUS * round((newest - counter) / MODULUS)
    return (
        nearest
        if abs(nearest - newest) <= LONGEST_GAP and nearest >= 0
        else counter + newest // MODULUS * MODULUS
    )


def _host_in(heading: str) -> str:
    return last_address(heading) or "".join(heading.split()[1:2])


def _first_counter(heading: str) -> int:
    """Linux counts from 1, and the BSDs from 0. For IPv6, Linux's heading is "PING host(address) ..."."""
    if heading.upper().startswith("PING6"):
        return 0
    worded_like_bsd = "data bytes" in heading and "bytes of data" not in heading
    return 0 if worded_like_bsd and "(" not in heading.split()[1] else 1
