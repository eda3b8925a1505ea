"""The rows of a K7 site survey: a line of JSON, then a row for each burst and each node that heard it."""

import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensched.checks import InputError
from sensched.readers.audit.ledger import Ledger
from sensched.readers.tables.delimited import Table
from sensched.readers.tables.times import has_unread_date, parse_times
from sensched.readers.tables.vocabulary import key, parse_number
from sensched.readers.text import open_text, peek

COLUMNS = ("datetime", "src", "dst", "channel", "pdr")
EVERY_CHANNEL = ""
"""The name of the channel of a row that gives none. Such a row holds for all."""
NO_CHANNEL = ("None", "nan", "NaN", "null")
LISTED_CHANNELS = re.compile(r'"channels"+: *\[([\d, ]+)\]')


class Heard(NamedTuple):
    """An entry for each row and channel, oldest first. Nodes and channels index the lists of names."""

    rows: np.ndarray
    times: np.ndarray
    senders: np.ndarray
    receivers: np.ndarray
    channels: np.ndarray
    ratios: np.ndarray
    node_names: list[str]
    channel_names: list[str]
    ledger: Ledger


class _Indices(dict[str, int]):
    """Numbers the nodes or channels as their cells are looked up. Cells with one name share an index."""

    def __init__(self) -> None:
        self.by_name: dict[str, int] = {}

    def __missing__(self, cell: str) -> int:
        self[cell] = self.by_name.setdefault(node_name(cell), len(self.by_name))
        return self[cell]


def is_k7(start: str) -> bool:
    """Whether a file that begins with `start` has the header of a survey."""
    return any(
        {"src", "dst", "channel", "pdr"} <= set(re.findall(r"\w+", line.lower()))
        for line in start.splitlines()[:10]
    )


def read_rows(file: Path) -> Heard:
    stamps = []
    indices = array("i")
    ratios = array("d")
    nodes = _Indices()
    channels = _Indices()
    with open_text(file) as text:
        # The line of JSON is blanked, so that the others keep their numbers.
        table = Table(("\n" if line.lstrip(' "').startswith("{") else line for line in text), COLUMNS)
        for stamp, sender, receiver, channel, ratio in _checked_rows(table):
            stamps.append(stamp)
            indices.extend((nodes[sender], nodes[receiver], channels[channel]))
            ratios.append(ratio)
    times = _times(stamps)
    senders, receivers, named = np.array(indices, np.int64).reshape(-1, 3).T
    if list(channels.by_name) == [EVERY_CHANNEL] and (stated := LISTED_CHANNELS.search(peek(file))):
        channels.by_name |= {name: index for index, name in enumerate(re.findall(r"\d+", stated[1]), 1)}
    rows, used = _for_each_channel(named, list(channels.by_name))
    order = np.argsort(times[rows], kind="stable")
    rows = rows[order]
    columns = (times[rows], senders[rows], receivers[rows], used[order], np.asarray(ratios)[rows])
    return Heard(rows, *columns, list(nodes.by_name), list(channels.by_name), table.ledger)


def _for_each_channel(channels: np.ndarray, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Rows and their channels. A row without one comes once for each, before the rows that name theirs."""
    real = np.flatnonzero(np.array(names) != EVERY_CHANNEL)
    if not real.size:
        raise InputError("no row names a channel")
    is_named = np.isin(channels, real)
    general = np.flatnonzero(~is_named)
    rows = np.append(general.repeat(len(real)), np.flatnonzero(is_named))
    return rows, np.append(np.tile(real, len(general)), channels[is_named])


def _times(stamps: list[str]) -> np.ndarray:
    times = parse_times(stamps) if stamps else None
    if times is None or not np.isfinite(times).all():
        raise InputError("it needs rows, and a date and time in each")
    if has_unread_date(stamps[0]):
        raise InputError(
            f"the date in {stamps[0][:40]!r} cannot be read: write dates as in 2026-03-01 09:00:00"
        )
    return times


def _checked_rows(table: Table) -> Iterator[tuple[str, str, str, str, float]]:
    """The values of `COLUMNS` in each row."""
    columns = [table.column(name) for name in COLUMNS]
    table.note_unused(columns)
    when, sender, receiver, channel, pdr = columns
    for row in table:
        ratio = parse_number(row[pdr])
        is_ratio = 0 <= ratio <= 1
        if is_ratio and row[sender].strip() and row[receiver].strip():
            named = EVERY_CHANNEL if row[channel].strip() in NO_CHANNEL else row[channel]
            yield row[when], row[sender], row[receiver], named, ratio
        elif table.skips_filler(row):
            continue
        elif is_ratio:
            raise InputError(f"line {table.line}: src and dst must not be empty")
        else:
            raise table.bad_cell(row, pdr, "a delivery ratio from 0 to 1")


def node_name(cell: Any) -> str:
    """The name of a node or channel, in which 5.0 is 5."""
    text = str(cell).strip()
    return text if text.isdecimal() else re.sub(r"^(\d+)[.,]0+$", r"\1", key(text))
