"""Reads a K7 site survey: a line of JSON, then a row for each burst and each node that heard it."""

import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensched.checks import InputError, blame, listed, some, tell
from sensched.problem.channels.survey import Survey
from sensched.readers.tables.delimited import Table
from sensched.readers.tables.times import parse_times
from sensched.readers.tables.vocabulary import key, parse_number
from sensched.readers.text import open_text, reading

COLUMNS = ("datetime", "src", "dst", "channel", "pdr")
MAX_ENTRIES = 20_000_000
# A message lists at most so many nodes.
LISTED_NODES = 100


class _Heard(NamedTuple):
    """An entry for each row, oldest first. Nodes and channels are indices into the lists of names."""

    times: np.ndarray
    senders: np.ndarray
    receivers: np.ndarray
    channels: np.ndarray
    ratios: np.ndarray
    node_names: list[str]
    channel_names: list[str]


class _Burst(NamedTuple):
    """When a node began to send on a channel, in which round, and after how many bursts of that round."""

    began: float
    round: int
    place: int


class _Indices(dict[str, int]):
    """Numbers the nodes or channels as their cells are looked up. Cells with one name share an index."""

    def __init__(self) -> None:
        self.by_name: dict[str, int] = {}

    def __missing__(self, cell: str) -> int:
        self[cell] = self.by_name.setdefault(_name(cell), len(self.by_name))
        return self[cell]


def is_k7(start: str) -> bool:
    """Whether a file that begins with `start` has the header of a survey."""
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
        receiver = _chosen_gateway(heard, gateway)
        senders = _chosen_senders(heard, receiver, sensors)
        offered = _in_order(heard.channel_names, heard.channels)
        channels = _chosen("channel.columns", columns, heard.channel_names, offered, "the channels")
        success = _success(heard, receiver, senders, channels)
    tell(
        f"read {file.name}: K7 survey, {len(success)} round(s), {len(senders)} sensor(s) heard by node "
        f"{heard.node_names[receiver]} on {len(channels)} channel(s), delivery {success.mean():.1%}"
    )
    sender_names = tuple(heard.node_names[sender] for sender in senders)
    channel_names = tuple(heard.channel_names[channel] for channel in channels)
    return success, sender_names, channel_names


def _read(file: Path) -> _Heard:
    stamps = []
    indices = array("i")
    ratios = array("d")
    nodes = _Indices()
    channels = _Indices()
    for stamp, sender, receiver, channel, ratio in _checked_rows(file):
        stamps.append(stamp)
        indices.extend((nodes[sender], nodes[receiver], channels[channel]))
        ratios.append(ratio)
    times = parse_times(stamps) if stamps else None
    if times is None or not np.isfinite(times).all():
        raise InputError("it needs rows, and a date and time in each")
    order = np.argsort(times, kind="stable")
    senders, receivers, used = np.array(indices, np.int64).reshape(-1, 3)[order].T
    return _Heard(
        times[order],
        senders,
        receivers,
        used,
        np.asarray(ratios)[order],
        list(nodes.by_name),
        list(channels.by_name),
    )


def _checked_rows(file: Path) -> Iterator[tuple[str, str, str, str, float]]:
    """The values of `COLUMNS` in each row."""
    with open_text(file) as text:
        # The line of JSON is blanked, so that the others keep their numbers.
        lines = ("\n" if line.lstrip(' "').startswith("{") else line for line in text)
        table = Table(lines, COLUMNS)
        when, sender, receiver, channel, pdr = map(table.column, COLUMNS)
        for row in table:
            ratio = parse_number(row[pdr])
            is_ratio = 0 <= ratio <= 1
            if is_ratio and row[sender].strip() and row[receiver].strip() and row[channel].strip():
                yield row[when], row[sender], row[receiver], row[channel], ratio
            elif table.is_filler(row):
                continue
            elif is_ratio:
                raise InputError(f"line {table.line}: src, dst and channel must not be empty")
            else:
                raise table.bad_cell(row, pdr, "a delivery ratio from 0 to 1")


def _name(cell: Any) -> str:
    """The name of a node or channel, in which 5.0 is 5."""
    text = str(cell).strip()
    return text if text.isdecimal() else re.sub(r"^(\d+)[.,]0+$", r"\1", key(text))


def _in_order(names: list[str], indices: np.ndarray) -> list[str]:
    """The names that occur in `indices`: numbers by their value, and then words."""
    present = sorted(names[index] for index in np.unique(indices))
    numbers = [name for name in present if name.isdecimal()]
    words = [name for name in present if not name.isdecimal()]
    return sorted(numbers, key=int) + words


def _chosen_gateway(heard: _Heard, gateway: Any) -> int:
    offered = _in_order(heard.node_names, heard.receivers)
    if gateway is None:
        raise InputError(
            f"name the gateway's node with channel.gateway; the file has {some(offered, LISTED_NODES)}"
        )
    what = "the nodes that heard any other"
    [receiver] = _chosen("channel.gateway", [gateway], heard.node_names, offered, what)
    return receiver


def _chosen_senders(heard: _Heard, receiver: int, sensors: Any) -> list[int]:
    reached = (heard.receivers == receiver) & (heard.ratios > 0)
    offered = _in_order(heard.node_names, heard.senders[reached])
    what = f"the nodes that {heard.node_names[receiver]} heard"
    return _chosen("channel.sensors", sensors, heard.node_names, offered, what)


def _chosen(setting: str, given: Any, names: list[str], offered: list[str], what: str) -> list[int]:
    """The indices into `names` of those that the user has `given`, or else of all that are `offered`."""
    chosen = offered if given is None else [_name(one) for one in listed(given)]
    listing = some(offered, LISTED_NODES)
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"{setting} must name one or more of {what}, each once: {listing}")
    for name in chosen:
        if name not in offered:
            raise InputError(f"{setting} names {name}, but {what} are {listing}")
    return [names.index(name) for name in chosen]


def _success(heard: _Heard, receiver: int, senders: list[int], channels: list[int]) -> np.ndarray:
    """The delivery ratios to `receiver`, (rounds, senders, channels)."""
    rounds = _rounds(heard)
    round_count = rounds.max() + 1
    if round_count * len(senders) * len(channels) > MAX_ENTRIES:
        raise InputError(f"too large: rounds times sensors times channels may be at most {MAX_ENTRIES:,}")
    rows = _places(senders, len(heard.node_names))[heard.senders]
    columns = _places(channels, len(heard.channel_names))[heard.channels]
    used = (heard.receivers == receiver) & (rows >= 0) & (columns >= 0)
    # A receiver with no row for a burst heard nothing of it.
    success = np.zeros((round_count, len(senders), len(channels)))
    success[rounds[used], rows[used], columns[used]] = heard.ratios[used]
    return success


def _places(chosen: list[int], count: int) -> np.ndarray:
    """For each index below `count`, its place in `chosen`, or -1."""
    places = np.full(count, -1)
    places[chosen] = range(len(chosen))
    return places


def _rounds(heard: _Heard) -> np.ndarray:
    """Each row's round. In a round, every node has a turn on every channel, in a fixed order."""
    turns = heard.senders * len(heard.channel_names) + heard.channels
    burst_length = _longest_burst(heard, turns)
    half_a_round = len(np.unique(turns)) / 2
    rounds = np.empty(len(turns), np.int64)
    latest: dict[int, _Burst] = {}
    current = 0
    place = 0
    for row, (turn, time) in enumerate(zip(turns.tolist(), heard.times.tolist())):
        last = latest.get(turn)
        if last is None or time - last.began > burst_length:
            # A turn opens a round if it comes again, or if it usually comes much earlier in a round.
            if last is not None and (last.round == current or place - last.place > half_a_round):
                current += 1
                place = 0
            latest[turn] = _Burst(time, current, place)
            place += 1
        rounds[row] = latest[turn].round
    return rounds


def _longest_burst(heard: _Heard, turns: np.ndarray) -> float:
    """Half the usual length of a round. The rows of one burst differ only by seconds."""
    links = turns * len(heard.node_names) + heard.receivers
    order = np.argsort(links, kind="stable")
    same_link = np.diff(links[order]) == 0
    waits = np.diff(heard.times[order])[same_link]
    waits = waits[waits > 0]
    return np.quantile(waits, 0.25) / 2 if waits.size else np.inf
