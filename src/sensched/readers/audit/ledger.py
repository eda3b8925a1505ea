"""What became of each row of a file, and what the file says about itself."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sensched.checks import some

DUPLICATES = "duplicates"
FILLER = "blank, or with titles, notes or totals"
# Such as "120 packets sent" or "sent: 120".
# A date, a time or a size is no count.
STATED = (
    r"(?i)\b{words}\w*\W{{1,3}}(\d{{1,12}})\b(?![-/.:]\d| ?(?:[kmg]?b|bytes?|bits?|m?s)\b)"
    r"|(?<![-/.:\d])(\d{{1,12}}) (?:(?:packet|frame|message|uplink)s? )?{words}"
)
SENT = re.compile(STATED.format(words="(?:sent|transmitted)"))
RECEIVED = re.compile(STATED.format(words="(?:received|delivered)"))


class Claim(NamedTuple):
    """A summary in the file. It is about the `link` of that name, or else about all.

    Attributes:
        line: where it stands.
        sent: how many packets it says were sent, if it says so.
        received: how many it says arrived.
        errors: how many of those may be reports of a failure, which Windows' ping counts as received.
            None is a summary that may count a duplicate as one more arrival instead.
    """

    line: int
    sent: int | None
    received: int
    errors: int | None = None
    link: str | None = None


@dataclass
class Ledger:
    """Each of the `rows` is either `kept` or `skipped`.

    Attributes:
        rows: how many the file has, apart from its header.
        kept: how many count as what, such as arrivals or duplicates.
        skipped: how many are left out, by the reason.
        unwanted: how many of those the user's settings leave out.
        unused_columns: the names of the columns that play no part.
        claims: the file's own summaries.
    """

    rows: int = 0
    kept: dict[str, int] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)
    unwanted: int = 0
    unused_columns: list[str] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)

    def skip(self, reason: str, count: int | np.integer = 1, by_setting: bool = False) -> None:
        """Leave out so many of the `rows`. The reason follows their number, as in "3 without a counter"."""
        if count:
            self.skipped[reason] += int(count)
        if by_setting:
            self.unwanted += int(count)

    def pass_over(self, reason: str, line: int, text: str) -> None:
        """Count and skip a line that never becomes a row. It may still sum up the others."""
        self.rows += 1
        self.skip(reason)
        self.look_for_claim(line, text)

    def look_for_claim(self, line: int, text: str) -> None:
        """Note a summary such as "sent 120, received 99". A later one replaces it, as counts run on."""
        received = RECEIVED.search(text, 0, 300)
        sent = received and SENT.search(text, 0, 300)
        if received and sent and sent.span(sent.lastindex or 0) != received.span(received.lastindex or 0):
            self.claims = [Claim(line, int(sent[1] or sent[2]), int(received[1] or received[2]))]

    def describe(self) -> str:
        """The counts, for the line that says how a file was read."""
        kept = [f"{count:,} {fate}" for fate, count in self.kept.items()]
        text = f"{self.rows:,} rows: {', '.join(kept)}, {self.skipped.total():,} skipped"
        if self.skipped:
            text += f" ({'; '.join(f'{count:,} {reason}' for reason, count in self.skipped.most_common())})"
        if self.unused_columns:
            text += f"; columns not used: {some(self.unused_columns, 6)}"
        return text
