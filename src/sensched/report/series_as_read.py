"""A recording as it was understood: a figure for the eye, and a clean table."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sensched.problem.sources.recording import AsRead, Recording
from sensched.report.formats import as_csv
from sensched.report.style import (
    PALETTE,
    WIDTH,
    Picture,
    add_legend,
    delivered,
    label_rows,
    literal,
    shortened,
    styled,
    write_beside,
)

ROW_INCHES = 0.32
# A series fills this share of its row.
HEIGHT = 0.8
GAP_COLOUR = "#FBE3B8"
LEFT_OUT_COLOUR = "0.6"


def series_figure(recording: Recording, path: str | Path | None = None) -> Figure:
    """A row for each series of the file, from its least to its greatest value. `path` also saves it."""
    read = _as_read(recording)
    times = _times(read)
    with styled():
        figure = Picture((WIDTH, ROW_INCHES * len(read.names) + 0.6))
        axes = figure.subplots()
        is_used = [name in recording.sensor_names for name in read.names]
        for row in range(len(read.names)):
            _draw_series(axes, row, read, is_used[row])
        labels = [
            literal(shortened(name)) + " (left out)" * (not used) for name, used in zip(read.names, is_used)
        ]
        label_rows(axes, labels)
        axes.axvline(times[recording.split], color="black", lw=0.7, ls="--", label="scored from here on")
        axes.set_xlim(times[0], times[-1])
        if read.is_dated:
            axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
            axes.set_xlabel("UTC" if read.is_utc else "")
        else:
            axes.set_xlabel(
                "time since the first reading" + (", in seconds" if recording.slot_seconds else "")
            )
        add_legend(figure, [Patch(color=GAP_COLOUR, label="missing")])
        return delivered(figure, path)


def series_csv(recording: Recording) -> str:
    """A row for each slot, with its time and a column for each sensor. A missing reading is empty."""
    names = recording.sensor_names
    clock = "time of the slot" if "time" in names else "time"
    read = _as_read(recording)
    times = _times(read)
    is_whole = times.dtype.kind == "M" and (times == times.astype("M8[s]")).all()
    written = (times.astype("M8[s]") if is_whole else times).astype(str).tolist()
    written = [f"{time}Z" for time in written] if read.is_utc else written
    cells = np.where(np.isnan(recording.values), None, recording.values).tolist()  # type: ignore[call-overload]
    return as_csv([dict(zip([clock, *names], [time, *row])) for time, row in zip(written, cells)])


def _as_read(recording: Recording) -> AsRead:
    """A saved recording knows only its own values."""
    values = recording.values
    starts = np.arange(len(values)) * (recording.slot_seconds or 1.0)
    nothing = np.zeros(values.shape, bool)
    return recording.as_read or AsRead(recording.sensor_names, values, nothing, starts, is_dated=False)


def _times(read: AsRead) -> np.ndarray:
    return (1000 * read.starts).round().astype("M8[ms]") if read.is_dated else read.starts


def _draw_series(axes: Axes, row: int, read: AsRead, is_used: bool) -> None:
    times, values = _times(read), read.values[:, row]
    missing = np.isnan(values)
    step = np.diff(times).min()
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    # A gap reaches to the next reading, also across an outage whose slots were cut.
    bounds = np.append(times, times[-1] + step) - step / 2
    gaps = [(bounds[first], bounds[end] - bounds[first]) for first, end in edges]
    axes.broken_barh(gaps, (row - HEIGHT / 2, HEIGHT), color=GAP_COLOUR, lw=0.3)
    if read.dropped[:, row].any():
        marks = times[read.dropped[:, row]]
        label = "a word or a sentinel, left out"
        axes.plot(marks, np.full(len(marks), row), "x", color=PALETTE[1], ms=3, mew=0.7, label=label)
    if missing.all():
        return
    low, high = np.nanmin(values), np.nanmax(values)
    heights = row + HEIGHT * (0.5 - (values - low) / (high - low or 1))
    colour = PALETTE[0] if is_used else LEFT_OUT_COLOUR
    is_alone = ~missing & np.append(True, missing[:-1]) & np.append(missing[1:], True)
    axes.plot(times, heights, color=colour, lw=0.6, marker=".", ms=1.2, markevery=is_alone)
    write_beside(axes, row, f"{low:.5g} to {high:.5g}")
