"""Old functions of the readers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensched.problem.channels.survey import Survey
from sensched.readers.logs.counters import to_slots
from sensched.readers.logs.pattern_advice import refusal_of_prose
from sensched.readers.logs.reception_layout import read_reception_layout
from sensched.readers.logs.results import Link
from sensched.readers.logs.settings import LogSettings
from sensched.readers.logs.wide_layout import read_wide_layout
from sensched.readers.surveys.k7 import read_survey
from sensched.readers.tables.rows import Rows

PING_REPLY = re.compile(r"bytes from (.+?):?,? (?:icmp_)?[sr]eq=|^Reply from (\S+): .*time[=<]")
PING_FAILURE = re.compile(r"^(Request timed out|Reply from|General failure|PING: transmit failed)")
PING_TOTAL = re.compile(r"^(\d+) packets transmitted")


def install() -> None:
    Survey.read = classmethod(_read_survey)  # type: ignore[attr-defined]


def _read_survey(kind: type[Survey], *arguments: Any, **named: Any) -> Survey:
    survey = read_survey(*arguments, **named)
    return kind(survey.success, survey.nodes, survey.names, survey.slots_per_round, survey.train_fraction)


@dataclass(frozen=True)
class Hints:
    """The part of `LogSettings` that is about a reception log."""

    counter: Any = None
    link: Any = None
    status: Any = None
    arrived: Sequence[Any] = ()
    counter_bits: int | None = None
    counter_step: int | None = None
    blank: str | None = None


def understand_receptions(table: Rows, wanted: list[str], hints: Hints) -> tuple[list[Link], str]:
    found = read_reception_layout(table, LogSettings(columns=tuple(wanted), **vars(hints)))
    return found.links, found.explanation


def read_receptions(
    table: Rows, wanted: list[str], counter: str | None, link: str | None, bits: int | None
) -> list[Link]:
    links, _ = understand_receptions(table, wanted, Hints(counter, link, counter_bits=bits))
    return links


def understand_wide(table: Rows, wanted: list[str], arrived: Sequence[Any]) -> tuple[list[Link], str]:
    found = read_wide_layout(table, LogSettings(columns=tuple(wanted), arrived=tuple(arrived)))
    return found.links, found.explanation


def unwrap(counters: np.ndarray, lines: np.ndarray, bits: int | None = None) -> tuple[np.ndarray, bool]:
    unwrapped = to_slots(counters, lines, bits)
    return unwrapped.slots, unwrapped.restarted


def pattern_advice(text: str) -> str:
    for advice in refusal_of_prose("", text).doubt.advice:
        return f"channel.pattern='{advice.settings['pattern']}'"
    return r"channel.pattern='seq (?P<counter>\d+)', with your log's own words"
