"""Old functions of the readers."""

import codecs
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sensched.problem.channels.survey import Survey
from sensched.readers.audit.stage import audited
from sensched.readers.logs import received_rows
from sensched.readers.logs.counters import to_slots
from sensched.readers.logs.free_text import refusal_of_prose
from sensched.readers.logs.interface import Link, LogSettings
from sensched.readers.logs.reception_layout import read_reception_layout
from sensched.readers.logs.wide_layout import read_wide_layout
from sensched.readers.surveys.k7 import SurveySettings, read_survey, understand_survey
from sensched.readers.tables.rows import Rows
from sensched.readers.text import reading

PING_REPLY = re.compile(r"bytes from (.+?):?,? (?:icmp_)?[sr]eq=|^Reply from (\S+): .*time[=<]")
PING_FAILURE = re.compile(r"^(Request timed out|Reply from|General failure|PING: transmit failed)")
PING_TOTAL = re.compile(r"^(\d+) packets transmitted")
SPACE = re.compile(r"[\s,]*")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def survey_from_file(kind: type[Survey], *arguments: Any, **named: Any) -> Survey:
    survey = read_survey(*arguments, **named)
    return kind(survey.success, survey.nodes, survey.names, survey.slots_per_round, survey.train_fraction)


def whole_frames(table: Rows) -> bool:
    return bool(table.receiver_columns)


@dataclass(frozen=True)
class Coded:
    """A column whose cell in row i is `values[codes[i]]`."""

    codes: np.ndarray
    values: list[str]

    def present(self) -> list[int]:
        return np.unique(self.codes).tolist()

    def blank(self) -> np.ndarray:
        return np.array([not value for value in self.values])[self.codes]


@dataclass(frozen=True)
class Receptions:
    """The rows of a reception log. `times` index `stamps`, the cells that say when."""

    counters: np.ndarray
    lines: np.ndarray
    times: np.ndarray
    stamps: list[str]
    columns: dict[int, Coded]

    def only(self, kept: np.ndarray) -> "Receptions":
        columns = {column: replace(one, codes=one.codes[kept]) for column, one in self.columns.items()}
        return Receptions(self.counters[kept], self.lines[kept], self.times[kept], self.stamps, columns)


def gather(table: Rows, counter: int, time: list[int], needed: Collection[int], lenient: bool) -> Receptions:
    rows = received_rows.gather(table, counter, [], [*needed, *time], lenient)
    stamps = [" ".join(row) for row in zip(*(rows.columns[column].cells() for column in time))]
    columns = {column: Coded(one.codes, one.texts) for column, one in rows.columns.items()}
    return Receptions(rows.counters, rows.lines, np.arange(len(rows.lines)), stamps, columns)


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
    return found.result, found.summary


def read_receptions(
    table: Rows, wanted: list[str], counter: str | None, link: str | None, bits: int | None
) -> list[Link]:
    links, _ = understand_receptions(table, wanted, Hints(counter, link, counter_bits=bits))
    return links


def understand_wide(table: Rows, wanted: list[str], arrived: Sequence[Any]) -> tuple[list[Link], str]:
    found = read_wide_layout(table, LogSettings(columns=tuple(wanted), arrived=tuple(arrived)))
    return found.result, found.summary


def unwrap(counters: np.ndarray, lines: np.ndarray, bits: int | None = None) -> tuple[np.ndarray, bool]:
    unwrapped = to_slots(counters, lines, bits)
    return unwrapped.slots, unwrapped.restarted


def pattern_advice(text: str) -> str:
    for advice in refusal_of_prose("", text).refusal.advice:
        return f"channel.pattern='{advice.settings['pattern']}'"
    return r"channel.pattern='seq (?P<counter>\d+)', with your log's own words"


def read_k7(
    path: Any, gateway: Any, columns: Any, sensors: Any, missing: Any = None
) -> tuple[np.ndarray, tuple[str, ...], tuple[str, ...]]:
    """Unlike `read_survey`, it also takes a file with a single round."""
    settings = SurveySettings(gateway, columns, sensors, missing)
    with reading(path) as file:
        return audited(file, file.name, understand_survey, settings, "channel").args
