"""How a reader says that it is unsure, and which settings might settle the matter.

A reader only proposes settings. The stage tries them, and passes on those with which the file reads.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from sensched.checks import InputError

log = logging.getLogger(__name__)


class Advice:
    """Settings to add, and `when` they are right, as in `Advice("if it only paused", counter_bits=0)`."""

    def __init__(self, when: str = "", **settings: Any) -> None:
        self.when = when
        self.settings = settings


class ReaderWarning(NamedTuple):
    """Something that the user should know about a reading.

    Attributes:
        text: what was found, and what was made of it.
        advice: the likeliest first.
        otherwise: what to say if none of that works. It may name a setting, but gives no value for it.
        is_conflict: whether the reading disagrees with the file, and not just rests on an assumption.
    """

    text: str
    advice: tuple[Advice, ...] = ()
    otherwise: str = ""
    is_conflict: bool = False

    @property
    def kind(self) -> str:
        """The same for a warning that another reading gives with other numbers."""
        return re.sub(r"[\d.,]+", "", self.text)


class Unsettled(InputError):
    """A refusal that a setting might lift."""

    def __init__(self, text: str, *advice: Advice, otherwise: str = "") -> None:
        super().__init__(f"{text}; {otherwise}" if otherwise else text)
        self.refusal = ReaderWarning(text, advice, otherwise, is_conflict=True)


_collected: ContextVar[list[ReaderWarning] | None] = ContextVar("reader_warnings", default=None)


def assume(text: str, *advice: Advice, otherwise: str = "") -> None:
    """Say what was assumed where the file leaves a matter open."""
    _warn(ReaderWarning(text, advice, otherwise))


def conflict(text: str, *advice: Advice, otherwise: str = "") -> None:
    """Say that the reading disagrees with other evidence. Settings that lead to this are never advised."""
    _warn(ReaderWarning(text, advice, otherwise, is_conflict=True))


@contextmanager
def collecting() -> Iterator[list[ReaderWarning]]:
    """Gather the warnings that are given inside, in place of logging them."""
    collected: list[ReaderWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def _warn(warning: ReaderWarning) -> None:
    collected = _collected.get()
    if collected is None:
        log.warning("%s", warning.text)
    elif all(warning.text != earlier.text for earlier in collected):
        collected.append(warning)
