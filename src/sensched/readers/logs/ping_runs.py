"""What all kinds of ping share: a file may hold several runs, each to one host and with its own summary."""

import re
from collections import Counter

from sensched.readers.audit.ledger import Claim, Ledger
from sensched.readers.tables.rows import NumberedRow

IPV4 = r"\d{1,3}(?:\.\d{1,3}){3}"
# Unlike a time of day, it has eight groups or a double colon.
GROUP = r"[\da-fA-F]{1,4}"
IPV6 = rf"(?:(?:{GROUP}:){{7}}{GROUP}|(?:{GROUP}(?::{GROUP}){{0,6}})?::{GROUP}(?::{GROUP}){{0,6}})(?:%\w+)?"
ADDRESS = rf"(?<![\w.])(?:{IPV4}|{IPV6})"
NO_REQUEST = "with headings, summaries or nothing"


def last_address(text: str) -> str:
    """Empty if there is none."""
    return "".join(re.findall(ADDRESS, text[-300:])[-1:])


class Runs:
    """Numbers the requests to each host through all of its runs, and adds up the runs' summaries.

    Attributes:
        ledger: that of the file.
        bounding_lines: the headings and summaries that stand for a run's first and last request.
    """

    def __init__(self) -> None:
        self.ledger = Ledger()
        self.bounding_lines: set[int] = set()
        self._sent: Counter[str] = Counter()
        self._claims: list[Claim | None] = []
        self._host = ""
        self._first_replier = ""
        self._start = 0

    def begin(self, host: str) -> None:
        self._claims.append(None)
        self._host = host
        self._first_replier = ""
        self._start = self._sent[host]

    def row(self, line: int, request: int, replier: str | None) -> NumberedRow:
        """The row of this run's `request`, counted from 0. It is lost unless there is a `replier`."""
        counter = self._start + request
        self._sent[self._host] = max(self._sent[self._host], counter + 1)
        self._first_replier = self._first_replier or replier or ""
        # A host may answer under another name. Only a second name tells of a second host.
        is_other = replier and replier != self._first_replier
        host = replier if replier and is_other else self._host or self._first_replier
        return line, [str(counter), host, "lost" if replier is None else "ok"]

    def bound(self, line: int, request: int) -> NumberedRow:
        """A lost row for a request that the heading or summary tells of, so losses at either end count."""
        self.bounding_lines.add(line)
        return self.row(line, request, None)

    def pass_over(self, line: int) -> None:
        self.ledger.pass_over(NO_REQUEST, line, "")

    def sum_up(self, claim: Claim) -> None:
        """A summary that ping prints on request is replaced by a later one."""
        self._claims[-1:] = [claim]

    def finish(self) -> None:
        """The summaries count only if each run has one."""
        claims = [claim for claim in self._claims if claim is not None]
        if claims and len(claims) == len(self._claims):
            sent = sum(claim.sent or 0 for claim in claims)
            received = sum(claim.received for claim in claims)
            errors = sum(claim.errors or 0 for claim in claims)
            self.ledger.claims = [Claim(claims[-1].line, sent, received, errors)]
