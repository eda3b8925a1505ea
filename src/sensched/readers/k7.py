"""Reads a K7 site survey: a line of JSON, then a row for each burst and each node that heard it."""

import re
from array import array
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensched.checks import InputError, blame, listed, some, tell
from sensched.problem.channels.survey import Survey
from sensched.readers.tables.delimited import Table
from sensched.readers.tables.times import parse_times
from sensched.readers.tables.vocabulary import key
from sensched.readers.text import open_text, reading

COLUMNS = ("datetime", "src", "dst", "channel", "pdr")
MAX_ENTRIES = 20_000_000


class _Heard(NamedTuple):
    """An entry for each row. Nodes and channels are numbers into `nodes` and `channels`."""

    times: np.ndarray
    senders: np.ndarray
    receivers: np.ndarray
    used: np.ndarray
    ratios: np.ndarray
    nodes: list[str]
    channels: list[str]


def is_k7(start: str) -> bool:
    return any(
        {"src", "dst", "channel", "pdr"} <= set(re.findall(r"\w+", line.lower()))
        for line in start.splitlines()[:10]
    )


def read_survey(
    path: str | Path, gateway: Any, columns: Any = None, sensors: Any = None, **replay: Any
) -> Survey:
    """Read a site survey in the K7 format.

    Args:
        path: the file, plain or gzipped.
        gateway: the node that receives.
        columns: the radio channels to use. None is all.
        sensors: the nodes that send. None is all that the gateway heard, in numeric order.
        replay: `slots_per_round` and `train_fraction`, as for `Survey`.

    Returns:
        The links from those nodes to the gateway.
    """
    success, nodes, names = read_k7(path, gateway, columns, sensors)
    with blame(path):
        return Survey(success, nodes, names, **replay)


def read_k7(
    path: Any, gateway: Any, columns: Any, sensors: Any
) -> tuple[np.ndarray, tuple[str, ...], tuple[str, ...]]:
    """The ratios (rounds, N, M) at which `gateway` heard the others, and the nodes' and channels' names."""
    with reading(path) as file:
        heard = _read(file)
        receivers = _in_order(heard.nodes, heard.receivers)
        if gateway is None:
            raise InputError(
                f"name the gateway's node with channel.gateway; the file has {some(receivers, 100)}"
            )
        [node] = _picked(
            "channel.gateway", [gateway], heard.nodes, receivers, "the nodes that heard any other"
        )
        own = heard.receivers == node
        near, channels = (
            _in_order(heard.nodes, heard.senders[own & (heard.ratios > 0)]),
            _in_order(heard.channels, heard.used),
        )
        rows = _picked(
            "channel.sensors", sensors, heard.nodes, near, f"the nodes that {heard.nodes[node]} heard"
        )
        used = _picked("channel.columns", columns, heard.channels, channels, "the channels")
        rounds = _rounds(heard)
        if (rounds.max() + 1) * len(rows) * len(used) > MAX_ENTRIES:
            raise InputError(f"too large: rounds times sensors times channels may be at most {MAX_ENTRIES:,}")
        row_of, column_of = np.full(len(heard.nodes), -1), np.full(len(heard.channels), -1)
        row_of[rows], column_of[used] = range(len(rows)), range(len(used))
        own &= (row_of[heard.senders] >= 0) & (column_of[heard.used] >= 0)
        # A receiver with no row for a burst heard nothing of it.
        success = np.zeros((rounds.max() + 1, len(rows), len(used)))
        success[rounds[own], row_of[heard.senders[own]], column_of[heard.used[own]]] = heard.ratios[own]
    tell(
        f"read {file.name}: K7 survey, {len(success)} round(s), {len(rows)} sensor(s) heard by node "
        f"{heard.nodes[node]} on {len(used)} channel(s), delivery {success.mean():.1%}"
    )
    return success, tuple(heard.nodes[row] for row in rows), tuple(heard.channels[one] for one in used)


def _read(file: Any) -> _Heard:
    stamps, numbers, ratios = [], array("i"), array("d")
    nodes: dict[str, int] = {}
    channels: dict[str, int] = {}
    with open_text(file) as text:
        table = Table(("\n" if line.lstrip(' "').startswith("{") else line for line in text), COLUMNS)
        when, sender, receiver, channel, ratio = map(table.column, COLUMNS)
        for row in table:
            try:
                share = float(row[ratio].replace(",", "."))
            except ValueError:
                share = np.nan
            if not 0 <= share <= 1 or not (
                row[sender].strip() and row[receiver].strip() and row[channel].strip()
            ):
                if table.is_filler(row):
                    continue
                if 0 <= share <= 1:
                    raise InputError(f"line {table.line}: src, dst and channel must not be empty")
                raise table.bad_cell(row, ratio, "a delivery ratio from 0 to 1")
            numbers.extend(nodes.setdefault(_name(row[column]), len(nodes)) for column in (sender, receiver))
            numbers.append(channels.setdefault(_name(row[channel]), len(channels)))
            stamps.append(row[when])
            ratios.append(share)
    if not stamps or (times := parse_times(stamps)) is None or not np.isfinite(times).all():
        raise InputError("it needs rows, and a date and time in each")
    order = np.argsort(times, kind="stable")
    senders, receivers, used = np.array(numbers, np.int64).reshape(-1, 3)[order].T
    return _Heard(
        times[order], senders, receivers, used, np.asarray(ratios)[order], list(nodes), list(channels)
    )


def _name(cell: Any) -> str:
    text = str(cell).strip()
    return text if text.isdecimal() else re.sub(r"^(\d+)[.,]0+$", r"\1", key(text))


def _in_order(names: list[str], numbers: np.ndarray) -> list[str]:
    present = (names[number] for number in np.unique(numbers))
    return sorted(
        present, key=lambda name: (not name.isdecimal(), int(name) if name.isdecimal() else 0, name)
    )


def _picked(setting: str, given: Any, names: list[str], offered: list[str], what: str) -> list[int]:
    chosen = offered if given is None else [_name(one) for one in listed(given)]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"{setting} must name one or more of {what}, each once: {some(offered, 100)}")
    if absent := [name for name in chosen if name not in offered]:
        raise InputError(f"{setting} names {absent[0]}, but {what} are {some(offered, 100)}")
    return [names.index(name) for name in chosen]


def _rounds(heard: _Heard) -> np.ndarray:
    """Each row's round. In a round, every node sends one burst on every channel, in a fixed order."""
    turns = heard.senders * len(heard.channels) + heard.used
    links = turns * len(heard.nodes) + heard.receivers
    order = np.argsort(links, kind="stable")
    waits = np.diff(heard.times[order])[np.diff(links[order]) == 0]
    # The rows of one burst differ by seconds, and the same burst comes again a round later.
    together = np.quantile(waits[waits > 0], 0.25) / 2 if (waits > 0).any() else np.inf
    rounds, half = np.empty(len(turns), np.int64), len(np.unique(turns)) / 2
    last: dict[int, tuple[float, int, int]] = {}
    current = bursts = 0
    for row, (turn, time) in enumerate(zip(turns.tolist(), heard.times.tolist())):
        began, number, place = last.get(turn, (-np.inf, -1, len(turns)))
        if time - began > together or number < 0:
            # A burst that usually comes early also opens a round if nobody heard it in this one.
            if number == current or bursts - place > half:
                current, bursts = current + 1, 0
            last[turn], number, bursts = (time, current, bursts), current, bursts + 1
        rounds[row] = number
    return rounds
