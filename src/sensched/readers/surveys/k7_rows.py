"""The rows of a K7 site survey: a line of JSON, then a row for each burst and each node that heard it."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
