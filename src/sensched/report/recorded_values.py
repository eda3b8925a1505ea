"""The recorded values of a few sensors, beside what the gateway made of them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sensched.analysis.scoring.behaviour import Record
from sensched.analysis.scoring.replay import Slot
from sensched.problem.sources.recording import Recording
from sensched.report.style import PALETTE, WIDTH

PANELS = 4
SLOTS = 150


def recorded_values(recording: Recording, seen: Record, names: list[str]) -> Figure:
    """A panel for each of a few sensors, from the one with the largest error to the one with the least."""
    assert seen.replayed is not None
    shown = _spread_by_error(recording, seen.replayed)
    figure = Figure((WIDTH, 1.2 * len(shown) + 0.6))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, sensor in zip(panels, shown):
        _draw_sensor(axes, seen, sensor)
        axes.set_title(names[sensor], loc="left")
    panels[-1].set(xlabel="slot of the scored part")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def _spread_by_error(recording: Recording, replayed: Slot) -> np.ndarray:
    """Sensors without a reading in the slots that are drawn are left out, unless all are such."""
    present = np.isfinite(replayed.values)
    squares = np.where(present, (replayed.values - replayed.estimates) / recording.scales, 0) ** 2
    ranked = np.argsort(-squares.sum(0) / present.sum(0).clip(1))
    with_readings = ranked[present[:SLOTS].any(0)[ranked]]
    ranked = with_readings if with_readings.size else ranked
    places = np.linspace(0, len(ranked) - 1, min(PANELS, len(ranked)))
    return ranked[places.round().astype(int)]


def _draw_sensor(axes: Axes, seen: Record, sensor: int) -> None:
    assert seen.replayed is not None
    values = seen.replayed.values[:SLOTS, sensor]
    estimates = seen.replayed.estimates[:SLOTS, sensor]
    margin = 2 * seen.replayed.uncertainties[:SLOTS, sensor]
    slots = np.arange(len(values))
    arrived = seen.delivered(sensor)[:SLOTS]
    lost = (seen.actions[:SLOTS] == sensor).any(1) & ~arrived
    blue, orange = PALETTE[:2]
    axes.plot(slots, values, ".-", color="0.2", lw=0.7, ms=1.5, label="recorded")
    axes.plot(slots, estimates, color=blue, lw=1, label="estimate")
    axes.fill_between(
        slots, estimates - margin, estimates + margin, color=blue, alpha=0.2, lw=0, label="± 2 uncertainties"
    )
    axes.plot(slots[arrived], estimates[arrived], "o", color=blue, ms=3, label="packet arrived")
    axes.plot(slots[lost], estimates[lost], "x", color=orange, ms=4, label="lost or missing")
