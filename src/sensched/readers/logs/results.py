"""What reading a packet log gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensched.checks import some
from sensched.readers.audit.cross_checks import Delivery, Evidence

WIDE = "wide"
RECEPTION = "reception"
LAYOUTS = {WIDE: "a row for each slot", RECEPTION: "a row for each packet"}


class Link(NamedTuple):
    """One link of a log: `outcomes` is true where a packet arrived, from the slot `first_slot` on."""

    name: str
    first_slot: int
    outcomes: np.ndarray


@dataclass(frozen=True)
class Reading:
    """The links of a log, and how they were found.

    Args:
        links: the outcomes of each link.
        format: what the file is, such as "JSON Lines".
        layout: one of `LAYOUTS`.
        explanation: a few words on the columns that were used.
        evidence: what the reading is checked against.
    """

    links: list[Link]
    format: str
    layout: str
    explanation: str
    evidence: Evidence

    def summary(self) -> str:
        """One line from which the user can tell whether the log was understood."""
        links = [
            f"{link.name} ({len(link.outcomes):,} slots, delivery {link.outcomes.mean():.1%})"
            for link in self.links
        ]
        layout = f"{self.layout} layout ({LAYOUTS[self.layout]})"
        return f"{self.format}, {layout}, {self.explanation}; {len(links)} link(s): {some(links)}"


def deliveries(links: list[Link]) -> dict[str, Delivery]:
    return {link.name: Delivery(len(link.outcomes), int(link.outcomes.sum())) for link in links}
