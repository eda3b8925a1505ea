"""A K7 survey's rows and their rounds. After a line of JSON, it has a row for each burst and receiver."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sensched.checks import InputError
from sensched.readers.audit.ledger import Ledger
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.tables.delimited import Table
from sensched.readers.tables.times import parse_times
from sensched.readers.tables.vocabulary import key, parse_number
from sensched.readers.text import open_text, peek

if TYPE_CHECKING:
    from pandas import DataFrame

COLUMNS = ("datetime", "src", "dst", "channel", "pdr")
# What programs write in place of a node or a channel that they do not have.
NO_NAME = ("none", "nan", "null")
NO_LINK = "without src or dst"
LISTED_CHANNELS = re.compile(r'"channels"+: *\[([\d, ]+)\]')
FEWEST_ROUNDS = 10


def is_k7(start: str) -> bool:
    """Whether a file that begins with `start` has the header of a survey."""
    return any(
        {"src", "dst", "channel", "pdr"} <= set(re.findall(r"\w+", line.lower()))
        for line in start.splitlines()[:10]
    )


def read_rows(file: Path) -> tuple["DataFrame", Ledger]:
    """The `COLUMNS` for each row and channel, oldest first. The index numbers the rows of the file."""
    import pandas as pd

    with open_text(file) as text:
        # The line of JSON is blanked, so that the others keep their numbers.
        table = Table(("\n" if line.lstrip(' "').startswith("{") else line for line in text), COLUMNS)
        heard = pd.DataFrame(_checked_rows(table), columns=COLUMNS)
    if heard.empty:
        raise InputError("it needs a row for each link, with its sender in src and its receiver in dst")
    if table.ledger.skipped[NO_LINK]:
        assume(f"rows {NO_LINK} are left out, since in K7 they sum up several links")
    heard["datetime"] = _times(heard.datetime.tolist())
    return _for_each_channel(heard, file).sort_values("datetime", kind="stable"), table.ledger


def _for_each_channel(heard: "DataFrame", file: Path) -> "DataFrame":
    """A row without a channel holds for all. It comes once for each, before the rows that name theirs."""
    import pandas as pd

    named = heard[heard.channel != ""]
    channels = list(named.channel.unique())
    if not channels and (stated := LISTED_CHANNELS.search(peek(file))):
        channels = re.findall(r"\d+", stated[1])
    if not channels:
        raise InputError("no row names a channel")
    general = heard[heard.channel == ""]
    return pd.concat([general.assign(channel=[channels] * len(general)).explode("channel"), named])


def _times(stamps: list[str]) -> np.ndarray:
    times = parse_times(stamps)
    if times is not None and np.isfinite(times).all():
        return times
    unread = stamps[0 if times is None else np.isfinite(times).argmin()]
    raise InputError(f"the date in {unread[:40]!r} cannot be read: write dates as in 2026-03-01 09:00:00")


def _checked_rows(table: Table) -> Iterator[tuple[str, str, str, str, float]]:
    """The values of `COLUMNS` in each row that describes one link."""
    columns = [table.column(name) for name in COLUMNS]
    table.note_unused(columns)
    when, src, dst, channel, pdr = columns
    # A few names fill all the rows.
    name_in = cache(node_name)
    for row in table:
        sender = name_in(row[src])
        receiver = name_in(row[dst])
        ratio = parse_number(row[pdr])
        is_ratio = 0 <= ratio <= 1
        if is_ratio and sender and receiver:
            yield row[when], sender, receiver, name_in(row[channel]), ratio
        elif table.skips_filler(row):
            continue
        elif is_ratio:
            table.ledger.skip(NO_LINK)
        else:
            raise table.bad_cell(row, pdr, "a delivery ratio from 0 to 1")


def node_name(cell: Any) -> str:
    """The name of a node or channel, in which 5.0 is 5. Empty if the cell gives none."""
    name = re.sub(r"^(\d+)[.,]0+$", r"\1", key(str(cell)))
    return "" if name in NO_NAME else name


class _Burst(NamedTuple):
    """When a node began to send on a channel, in which round, and after how many bursts of that round."""

    began: float
    round: int
    place: int


def rounds_by_turns(heard: "DataFrame") -> np.ndarray:
    """Each row's round. In a round, every node has a turn on every channel, in a fixed order."""
    turns = heard.groupby(["src", "channel"]).ngroup()
    # The rows of one burst differ only by seconds.
    burst_length = _short_wait(heard, quantile=0.25) / 2
    half_a_round = turns.nunique() / 2
    rounds = np.empty(len(turns), np.int64)
    latest: dict[int, _Burst] = {}
    current = 0
    place = 0
    for row, (turn, time) in enumerate(zip(turns.tolist(), heard.datetime.tolist())):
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


def rounds_by_time(heard: "DataFrame") -> np.ndarray:
    """Each row's round, where only changes are listed. All are equally long, so calm ones count too."""
    length = _short_wait(heard, quantile=0.05)
    times = heard.datetime.to_numpy()
    span = np.ptp(times)
    # Where each link changes once or twice, its own rows say nothing of the time in between.
    if FEWEST_ROUNDS * length > span > 0:
        length = min(length, max(np.diff(np.unique(times)).min(), span / (2 * FEWEST_ROUNDS)))
    return np.floor((times - times[0]) / length + 1e-6).astype(np.int64)


def _short_wait(heard: "DataFrame", quantile: float) -> float:
    """That `quantile` of the times between two rows of one link."""
    waits = heard.groupby(["src", "dst", "channel"]).datetime.diff()
    waits = waits[waits > 0]
    return float(np.quantile(waits, quantile, method="lower")) if waits.size else np.inf
