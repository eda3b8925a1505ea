"""Finds the columns of a reception log that hold the counter, the link, the status and the time."""

from dataclasses import dataclass

from sensched.checks import InputError, some
from sensched.readers.audit.reader_warnings import Advice, Unsettled
from sensched.readers.logs.interface import LogSettings
from sensched.readers.logs.received_rows import WORDED
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.times import parse_times
from sensched.readers.tables.vocabulary import (
    CHECKSUM_NAMES,
    CODE_NAMES,
    COUNTER_NAMES,
    FRAME_NAMES,
    LINK_NAMES,
    SENDER_NAMES,
    STATUS_NAMES,
    TIME_NAMES,
    is_called,
    key,
    outcome,
)

# A column with more different values than this holds no codes of a status.
MAX_STATUSES = 12


@dataclass(frozen=True)
class Roles:
    """The columns of a reception log, by what they mean.

    Args:
        counter: counts the packets of a sender.
        link: names the link. Without it, the log has only one.
        status: may say whether the row's packet arrived. Without it, each row is an arrival.
        owners: say whose packet a row is. They are the link, and those that are named like a sender.
        time: a timestamp, or a date and a time of day, or none.
        has_checksum: whether the status is that of a checksum, so that a failed row may be garbled.
    """

    counter: int
    link: int | None
    status: int | None
    owners: list[int]
    time: list[int]
    has_checksum: bool

    @property
    def labels(self) -> list[int]:
        """The columns that say whose packet a row is, and whether it arrived."""
        return self.owners if self.status is None else [*self.owners, self.status]


def find_roles(table: Rows, settings: LogSettings) -> Roles:
    """The columns that `settings` name, and for the other roles those whose names fit."""
    counter = _column_for("counter", table, settings.counter, counter_columns(table))
    if counter is None:
        raise InputError(f"name the counter with channel.counter; the columns are {some(table.names, 40)}")
    links = table.named(LINK_NAMES)
    # A list of receivers outranks a plain field, which names the gateway of a downlink.
    receivers = [column for column in links if column in table.receiver_columns]
    link = _column_for("link", table, settings.link, receivers or links)
    status = _column_for("status", table, settings.status, _status_columns(table, settings))
    return Roles(
        counter=counter,
        link=link,
        status=status,
        owners=table.named(SENDER_NAMES) + ([] if link is None else [link]),
        time=_time_columns(table, counter),
        has_checksum=status is not None and is_called(table.names[status], CHECKSUM_NAMES),
    )


def counter_columns(table: Rows) -> list[int]:
    """Those that may count packets, by their names. tshark's frame.number counts the rows of a capture."""
    found = table.named(COUNTER_NAMES) or table.named(FRAME_NAMES)
    named = [column for column in found if table.names[column] != "frame.number"]
    return named or [column for column in range(len(table.names)) if _says_counter(table, column)]


def _says_counter(table: Rows, column: int) -> bool:
    """Whether most of its cells are like "seq 5"."""
    worded = sum(bool(WORDED.fullmatch(cell)) for cell in table.cells(column))
    return column not in table.ignored and 2 * worded > len(table.sample) and not table.spaced


def _column_for(role: str, table: Rows, given: str | int | None, candidates: list[int]) -> int | None:
    """The column that the user gave for a role, or else the only candidate."""
    if given is not None:
        return table.column(str(given))
    if len(candidates) > 1 and table.sparse:
        candidates = _of_uplinks(table, candidates)
    if len(candidates) > 1:
        names = [table.names[column] for column in candidates]
        places = ("first", "second", "third")
        advice = [Advice(f"for the {place}", **{role: name}) for place, name in zip(places, names)]
        otherwise = f"choose one with channel.{role}"
        raise Unsettled(f"{' and '.join(names)} may each be the {role}", *advice, otherwise=otherwise)
    return candidates[0] if candidates else None


def _of_uplinks(table: Rows, columns: list[int]) -> list[int]:
    """The rarer kinds of record, such as downlinks and joins, have fields of the same name."""
    most = max(len(table.cells(column)) for column in columns)
    common = [column for column in columns if 2 * len(table.cells(column)) > most]
    return [column for column in common if "downlink" not in table.names[column].lower()]


def _status_columns(table: Rows, settings: LogSettings) -> list[int]:
    """Those named like a status, unless they hold a checksum itself or a count."""
    found = []
    for column in table.named(f"{STATUS_NAMES}|replystatus"):
        name = table.names[column]
        if "payload." in name.lower() or "object." in name.lower():
            # A flag among a sensor's own readings is about the sensor.
            continue
        values = {key(cell) for cell in table.cells(column)}
        holds_outcomes = values and all(outcome(value) is not None for value in values)
        holds_codes = is_called(name, f"{CODE_NAMES}|{CHECKSUM_NAMES}") and len(values) <= MAX_STATUSES
        if holds_outcomes or holds_codes or settings.arrived:
            found.append(column)
    return found


def _time_columns(table: Rows, counter: int) -> list[int]:
    """A timestamp, or a date and a time of day. Without such names, a column of clock times."""
    named = [one for one in table.named(TIME_NAMES) if len(table.cells(one)) >= 0.9 * len(table.sample)]
    used = [column for column in range(len(table.names)) if column not in table.ignored]
    clocks = [column for column in used if all(":" in cell for cell in table.cells(column))]
    named_clocks = [column for column in named if column in clocks]
    for column in named_clocks + named + clocks:
        cells = table.cells(column)
        if column == counter or not cells or parse_times(cells) is None:
            continue
        is_time_of_day = ":" in cells[0][:3]
        dates = table.named("date|datum") if is_time_of_day else []
        return [*dates[:1], column]
    return []
