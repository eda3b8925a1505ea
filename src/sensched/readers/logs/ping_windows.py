"""Ping on Windows, which numbers nothing. Between its heading and its summary, each line is a request."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from sensched.checks import some
from sensched.readers.audit.ledger import Claim
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.logs.ping_runs import ADDRESS, Runs, last_address
from sensched.readers.tables.rows import NumberedRow

REPLY = re.compile(rf"{ADDRESS}.*[=<] ?\d")
# Sent, received and lost.
TOTALS = re.compile(r"[^=]*= (\d{1,9})[^\d=]+= (\d{1,9})[^\d=]+= (\d{1,9})")
# A comment, a prompt, or what pressing Ctrl-C prints.
ASIDE = re.compile(r"#|//|\^C|\w+-(C|Break)$|(PS )?[A-Za-z]:\\")
TITLE_ENDS = (":", "\uff1a")


def windows_requests(lines: Iterable[tuple[int, str]], runs: Runs) -> Iterator[NumberedRow]:
    reader = _Reader(runs)
    for number, line in lines:
        yield from reader.take(number, line[:300])
    reader.finish()


class _Reader:
    """Any line of a run that is no reply is a failure, whatever its words."""

    def __init__(self, runs: Runs) -> None:
        self._runs = runs
        self._requests = 0
        self._errors = 0
        self._is_running = False
        # Lines outside a run. Those just before a reply are failures, if the file lacks its heading.
        self._waiting: list[tuple[int, str]] = []
        self._failures: Counter[str] = Counter()

    def take(self, number: int, line: str) -> Iterator[NumberedRow]:
        totals = _totals(line)
        if not totals and REPLY.search(line):
            yield from self._failures_before_first_reply()
            yield self._request(number, last_address(line))
        elif totals or not line or ASIDE.match(line) or line.endswith(TITLE_ENDS):
            self._take_framing(number, line, totals)
        elif self._is_running:
            yield self._failure(number, line)
        else:
            self._waiting.append((number, line))

    def finish(self) -> None:
        self._drop_waiting()
        self._runs.finish()
        if len(self._failures) > 1 and not self._runs.ledger.claims:
            assume(f"each of these lines is taken as a lost request: {some([*map(repr, self._failures)], 4)}")

    def _take_framing(self, number: int, line: str, totals: tuple[int, int] | None) -> None:
        self._runs.pass_over(number)
        self._drop_waiting()
        host = last_address(line) if line.endswith(TITLE_ENDS) else ""
        # The heading gives the size of a packet, and the summary's title only the host.
        if host and re.search(r"\b\d+\b", re.sub(ADDRESS, "", line)):
            self._runs.begin(host)
            self._requests = 0
            self._errors = 0
            self._is_running = True
        elif host or totals:
            self._is_running = False
        if totals:
            self._runs.sum_up(Claim(number, *totals, errors=self._errors))

    def _failures_before_first_reply(self) -> Iterator[NumberedRow]:
        yield from (self._failure(number, line) for number, line in self._waiting)
        self._waiting.clear()
        self._is_running = True

    def _drop_waiting(self) -> None:
        for number, _ in self._waiting:
            self._runs.pass_over(number)
        self._waiting.clear()

    def _failure(self, number: int, line: str) -> NumberedRow:
        # A router's "host unreachable" is a loss, which Windows counts as received.
        self._errors += bool(last_address(line))
        self._failures[re.sub(r"^[\W\d]+", "", line)] += 1
        return self._request(number, None)

    def _request(self, number: int, replier: str | None) -> NumberedRow:
        self._requests += 1
        return self._runs.row(number, self._requests - 1, replier)


def _totals(line: str) -> tuple[int, int] | None:
    """The requests sent and received. Unlike the round-trip times, the three counts add up."""
    match = TOTALS.match(line)
    if not match:
        return None
    sent, received, lost = map(int, match.groups())
    return (sent, received) if 0 < sent == received + lost else None
