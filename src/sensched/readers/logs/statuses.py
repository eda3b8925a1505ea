"""What the cells of a column of outcomes mean, given its name."""

import logging
from collections.abc import Sequence
from typing import Any

from sensched.readers.tables.vocabulary import (
    CODE_NAMES,
    LOSS_NAMES,
    OUTCOMES,
    TRUTHS,
    is_called,
    is_number,
    word,
)

log = logging.getLogger(__name__)


class Meaning:
    """Reads the cells of the column `name`.

    If the user lists the values that mean `arrived`, all others are losses.
    """

    def __init__(self, name: str, arrived: Sequence[Any] = ()) -> None:
        self.name, self._arrived = name, {word(str(value)) for value in arrived}
        self._inverted, self._coded = is_called(name, LOSS_NAMES), is_called(name, CODE_NAMES)
        self._numbers: set[str] = set()

    def __call__(self, cell: str) -> bool | None:
        """Whether the packet arrived; None if the cell does not say."""
        said = word(cell)
        if self._arrived:
            return said in self._arrived
        if is_number(said):
            self._numbers.add(said)
        return TRUTHS[said] != self._inverted if said in TRUTHS else OUTCOMES.get(said)

    def warn_if_doubtful(self) -> None:
        if self._numbers and self._coded:
            log.warning(
                "in %s, 1 is taken as an arrival and 0 as a loss; if not, add channel.arrived=0", self.name
            )

    def describe(self) -> str:
        return f"{self.name} (which marks losses)" if self._inverted and not self._arrived else self.name
