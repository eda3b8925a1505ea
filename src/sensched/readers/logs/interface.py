"""What reading a packet log takes and gives: the settings of the user, and the links that were found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sensched.checks import InputError, choice, listed, whole
from sensched.readers.tables.vocabulary import key

MAX_COUNTER_BITS = 60
WIDE = "wide"
RECEPTION = "reception"
LAYOUTS = {WIDE: "a row for each slot", RECEPTION: "a row for each packet"}


@dataclass(frozen=True)
class LogSettings:
    """The arguments of `read_log`, which explains each. None, or nothing listed, lets the file decide."""

    columns: tuple[str, ...] = ()
    layout: str | None = None
    counter: str | int | None = None
    link: str | int | None = None
    counter_bits: int | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    counter_step: int | None = None
    status: str | int | None = None
    arrived: tuple[str, ...] = ()
    blank: str | None = None
    ignore: tuple[str, ...] = ()
    pattern: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        # Each of these may be given as None, one value or several.
        for name in ("columns", "arrived", "ignore"):
            given = getattr(self, name)
            object.__setattr__(self, name, () if given is None else tuple(map(str, listed(given))))
        object.__setattr__(self, "where", self.where or {})
        if len({key(name) for name in self.columns}) < len(self.columns):
            raise InputError("channel.columns names a link twice")
        if self.counter_bits is not None:
            bits = whole("channel.counter_bits", self.counter_bits, least=0)
            if bits > MAX_COUNTER_BITS:
                raise InputError(f"channel.counter_bits must be at most {MAX_COUNTER_BITS}")
        if not isinstance(self.where, Mapping):
            raise InputError("channel.where must map column names to values")
        if self.counter_step is not None:
            object.__setattr__(self, "counter_step", whole("channel.counter_step", self.counter_step))
        if self.blank is not None:
            choice("channel.blank", self.blank, ("zero", "skip"))

    @property
    def role_names(self) -> list[str]:
        """The columns that are named as the counter, the link or the status."""
        return [str(name) for name in (self.counter, self.link, self.status) if name is not None]


class Link(NamedTuple):
    """One link of a log: `outcomes` is true where a packet arrived, from the slot `first_slot` on."""

    name: str
    first_slot: int
    outcomes: np.ndarray
