"""A repeating table as CSV: a row for each slot, a column for each channel, and a sensor in each cell."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, some
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE
from sensched.readers.tables.delimited import DELIMITERS, is_comment
from sensched.readers.tables.vocabulary import key
from sensched.readers.text import open_text, reading

IDLE_WORDS = ("idle", "", "-1", "none", "null")
MAX_BYTES = 2**24


def table_records(
    table: Sequence[Sequence[int]], knowledge: Knowledge, labels: Sequence[str]
) -> list[dict[str, Any]]:
    """Sensors go by their numbers from 0, as at the gateway, unless they have names of their own."""
    names: Sequence[Any] = knowledge.names
    if len({*map(key, names), *IDLE_WORDS}) < len(names) + len(IDLE_WORDS) or names == _numbered(len(names)):
        names = range(len(names))
    return [
        {label: "idle" if sensor == IDLE else names[sensor] for label, sensor in zip(labels, row)}
        for row in table
    ]


def read_table(source: Any, knowledge: Knowledge, labels: Sequence[str]) -> np.ndarray:
    """(length, M), from a CSV file or from rows given as lists. A cell is a sensor's name or number."""
    if not isinstance(source, str | Path):
        rows = [list(np.atleast_1d(np.array(row, object))) for row in np.atleast_1d(np.array(source, object))]
        return _sensors([(f"slot {slot}", row) for slot, row in enumerate(rows)], knowledge)
    with reading(source) as file, open_text(file, MAX_BYTES) as text:
        lines = [
            (number, line)
            for number, line in enumerate(text, 1)
            if line.strip() and not is_comment(line) and not line.startswith("sep=")
        ]
        delimiter = next((mark for mark in DELIMITERS if lines and mark in lines[-1][1]), ",")
        cells = [
            (f"line {number}", next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
            for number, line in lines
        ]
        return _sensors(_below_header(cells, knowledge, labels), knowledge)


def _below_header(
    rows: list[tuple[str, list[str]]], knowledge: Knowledge, labels: Sequence[str]
) -> list[tuple[str, list[str]]]:
    """Without any title and header, and with the channels' columns alone."""
    for place, (_, row) in enumerate(rows[:10]):
        if columns := _channel_columns([key(cell) for cell in row], knowledge, labels):
            rows = [
                (where, [cells[one] for one in columns if one < len(cells)])
                for where, cells in rows[place + 1 :]
            ]
            break
    count = knowledge.channels
    rows = [(where, row if any(map(str.strip, row[count:])) else row[:count]) for where, row in rows]
    if blank := [
        where
        for where, row in rows
        if not any(map(str.strip, row)) and count > 1 and not knowledge.radio.idles
    ]:
        return [(where, row) for where, row in rows if where not in blank]
    return rows


def _channel_columns(names: list[str], knowledge: Knowledge, labels: Sequence[str]) -> list[int]:
    """Where each channel stands in this header, by name or else in order. Empty if it is no header."""
    if set(names) - {""} <= {*map(key, knowledge.names)}:
        return []
    if set(ours := [key(label) for label in labels]) <= set(names):
        return [names.index(label) for label in ours]
    columns = [column for column, name in enumerate(names) if name.startswith("ch")]
    return columns if len(columns) == knowledge.channels else []


def _sensors(rows: Sequence[tuple[str, list[Any]]], knowledge: Knowledge) -> np.ndarray:
    known = dict.fromkeys(IDLE_WORDS, IDLE) | {str(sensor): sensor for sensor in range(knowledge.sensors)}
    known |= {name: sensor for sensor, name in enumerate(_numbered(knowledge.sensors))}
    names = [key(name) for name in knowledge.names]
    known |= {name: sensor for sensor, name in enumerate(names)} if len(set(names)) == len(names) else {}
    table = []
    for where, row in rows:
        if len(row) != knowledge.channels:
            raise InputError(f"{where} has {len(row)} entries, but there are {knowledge.channels} channels")
        cells = [key(str(cell)).removeprefix("'") for cell in row]
        cells = [cell if cell in known else re.sub(r"[.,]0+$", "", cell) for cell in cells]
        if unknown := [own for own, cell in zip(row, cells) if cell not in known]:
            raise InputError(
                f"{where} names the unknown sensor {unknown[0]}; the sensors are 0 to "
                f"{knowledge.sensors - 1}, or by name {some(knowledge.names)}"
            )
        table.append([known[cell] for cell in cells])
    if not table:
        raise InputError("the table has no rows")
    return np.array(table)


def _numbered(sensors: int) -> list[str]:
    return [f"sensor {sensor}" for sensor in range(sensors)]
