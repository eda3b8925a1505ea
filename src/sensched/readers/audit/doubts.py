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


class Doubt(NamedTuple):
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
        """The same for a doubt that another reading raises with other numbers."""
        return re.sub(r"[\d.,]+", "", self.text)


class Unsettled(InputError):
    """A refusal that a setting might lift."""

    def __init__(self, text: str, *advice: Advice, otherwise: str = "") -> None:
        super().__init__(f"{text}; {otherwise}" if otherwise else text)
        self.doubt = Doubt(text, advice, otherwise, is_conflict=True)


_collected: ContextVar[list[Doubt] | None] = ContextVar("doubts", default=None)


def assume(text: str, *advice: Advice, otherwise: str = "") -> None:
    """Say what was assumed where the file leaves a matter open."""
    _raise(Doubt(text, advice, otherwise))


def conflict(text: str, *advice: Advice, otherwise: str = "") -> None:
    """Say that the reading disagrees with other evidence. Settings that lead to this are never advised."""
    _raise(Doubt(text, advice, otherwise, is_conflict=True))


@contextmanager
def collecting() -> Iterator[list[Doubt]]:
    """Gather the doubts that are raised inside, in place of warning of them."""
    doubts: list[Doubt] = []
    token = _collected.set(doubts)
    try:
        yield doubts
    finally:
        _collected.reset(token)


def _raise(doubt: Doubt) -> None:
    doubts = _collected.get()
    if doubts is None:
        log.warning("%s", doubt.text)
    elif all(doubt.text != earlier.text for earlier in doubts):
        doubts.append(doubt)
