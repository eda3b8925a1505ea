"""A periodic schedule as CSV: a row for each slot, a column for each channel, and a sensor in each cell."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, some
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE
from sensched.readers.tables.delimited import delimiter_of, has_cells, split_lines
from sensched.readers.tables.rows import count_filled
from sensched.readers.tables.vocabulary import key
from sensched.readers.text import open_text, reading

IDLE_WORDS = ("idle", "", "-1", "none", "null")
MAX_BYTES = 2**24
# The header is looked for in so many rows.
HEADER_ROWS = 10

# The cells of each row, by where the user finds it, as in "line 3".
_Rows = dict[str, list[Any]]


def table_records(
    table: Sequence[Sequence[int]], knowledge: Knowledge, labels: Sequence[str]
) -> list[dict[str, Any]]:
    """A periodic schedule (length, M) as a record for each slot, from each channel's label to its sensor.

    Sensors go by their numbers from 0, as at the gateway, unless they have names of their own.
    """
    names = knowledge.names if _has_own_names(knowledge) else range(knowledge.sensors)
    return [
        {label: "idle" if sensor == IDLE else names[sensor] for label, sensor in zip(labels, row)}
        for row in table
    ]


def _has_own_names(knowledge: Knowledge) -> bool:
    """Whether the sensors were given names, which differ from each other and from the words for idle."""
    words = [*map(key, knowledge.names), *IDLE_WORDS]
    return len(set(words)) == len(words) and knowledge.names != _default_names(knowledge.sensors)


def _default_names(sensors: int) -> list[str]:
    return [f"sensor {sensor}" for sensor in range(sensors)]


def read_table(source: Any, knowledge: Knowledge, labels: Sequence[str]) -> np.ndarray:
    """Read a periodic schedule, in which a cell is a sensor's name or number.

    Args:
        source: the path of a CSV file, or the rows as lists.
        knowledge: gives the sensors' names and the number of channels.
        labels: the channels' names, by which a header may order the columns.

    Returns:
        The sensor on each channel in each slot, (length, M).
    """
    if not isinstance(source, str | Path):
        return _sensors(_listed_rows(source), knowledge)
    with reading(source) as file, open_text(file, MAX_BYTES) as text:
        rows = _below_header(_csv_rows(list(text)), knowledge, labels)
        return _sensors(_without_blanks(rows, knowledge), knowledge)


def _listed_rows(schedule: Any) -> _Rows:
    """With one channel, a row may be a bare sensor."""
    rows = np.atleast_1d(np.array(schedule, object))
    return {f"slot {slot}": list(np.atleast_1d(np.array(row, object))) for slot, row in enumerate(rows)}


def _csv_rows(lines: list[str]) -> _Rows:
    """The last line tells the delimiter, since a short schedule may have more titles than rows."""
    lines = [line if has_cells(line) else "" for line in lines]
    delimiter = delimiter_of(next(filter(None, reversed(lines)), "")) or ","
    return {f"line {line}": cells for line, cells in split_lines(lines, delimiter) if cells}


def _below_header(rows: _Rows, knowledge: Knowledge, labels: Sequence[str]) -> _Rows:
    """Without any title and header, and with the channels' columns alone."""
    for index, header in enumerate(list(rows.values())[:HEADER_ROWS]):
        columns = _channel_columns([key(cell) for cell in header], knowledge, labels)
        if columns:
            return {
                place: [cells[column] for column in columns if column < len(cells)]
                for place, cells in list(rows.items())[index + 1 :]
            }
    return rows


def _channel_columns(names: list[str], knowledge: Knowledge, labels: Sequence[str]) -> list[int]:
    """Where each channel stands in this header, by name or else in order. Empty if it is no header."""
    sensors = {key(name) for name in knowledge.names}
    if all(name in sensors for name in names if name):
        return []
    channels = [key(label) for label in labels]
    if all(channel in names for channel in channels):
        return [names.index(channel) for channel in channels]
    columns = [column for column, name in enumerate(names) if name.startswith("ch")]
    return columns if len(columns) == knowledge.channels else []


def _without_blanks(rows: _Rows, knowledge: Knowledge) -> _Rows:
    """Without empty cells beyond the last channel, and without empty rows that cannot be idle slots."""
    channels = knowledge.channels
    blank_is_a_slot = channels == 1 or knowledge.radio.idles
    return {
        place: cells if count_filled(cells[channels:]) else cells[:channels]
        for place, cells in rows.items()
        if blank_is_a_slot or count_filled(cells)
    }


def _sensors(rows: _Rows, knowledge: Knowledge) -> np.ndarray:
    known = _sensors_by_word(knowledge)
    schedule = []
    for place, cells in rows.items():
        if len(cells) != knowledge.channels:
            raise InputError(f"{place} has {len(cells)} entries, but there are {knowledge.channels} channels")
        sensors = [_sensor(cell, known) for cell in cells]
        if None in sensors:
            raise InputError(
                f"{place} names the unknown sensor {cells[sensors.index(None)]}; the sensors are 0 to "
                f"{knowledge.sensors - 1}, or by name {some(knowledge.names)}"
            )
        schedule.append(sensors)
    if not schedule:
        raise InputError("the table has no rows")
    return np.array(schedule)


def _sensors_by_word(knowledge: Knowledge) -> dict[str, int]:
    """All that a cell may hold. A sensor's own name outranks the other meanings of that word."""
    known = dict.fromkeys(IDLE_WORDS, IDLE)
    for sensor, name in enumerate(_default_names(knowledge.sensors)):
        known[str(sensor)] = sensor
        known[name] = sensor
    own_names = {key(name): sensor for sensor, name in enumerate(knowledge.names)}
    if len(own_names) == knowledge.sensors:
        known.update(own_names)
    return known


def _sensor(cell: Any, known: dict[str, int]) -> int | None:
    """A spreadsheet may put an apostrophe before a name, and decimals after a number."""
    word = key(str(cell)).removeprefix("'")
    if word not in known:
        word = re.sub(r"[.,]0+$", "", word)
    return known.get(word)
