"""What a user may say about a packet log, where the file leaves it open."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from sensched.checks import InputError, choice, whole
from sensched.readers.tables.vocabulary import key

MAX_COUNTER_BITS = 60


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

    @property
    def expected_names(self) -> list[str]:
        """The names that the header should hold. In a reception log, `columns` are values instead."""
        return self.role_names or list(self.columns)

    @property
    def filters(self) -> list[tuple[str, str]]:
        """Each column of `where` by its whole name, with the value to keep."""
        return list(_dotted(self.where))


def _dotted(where: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """On the command line, a dotted column name arrives as nested mappings."""
    for name, value in where.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", str(value)
