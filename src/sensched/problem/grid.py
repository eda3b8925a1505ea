"""The holding times at which priorities are kept. Their number grows only with log(N / M)."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensched.problem.sources.protocol import Source, find_smooth_from

DENSE = 256
KNOTS_PER_DOUBLING = 16
# Tables reach this many turns of a round robin, well beyond the wait of a sensor that is being served.
TURNS = 16
# A price, a budget or a small cost can make a sensor wait far longer than its turn.
LEAST_REACH = 2**14
# A rise is sudden if it outgrows the one before by this factor, beyond the cost's steady growth, and adds
# this share to the excess.
SUDDEN_GROWTH = 1.02
SUDDEN_SHARE = 0.05


class _Stretch(NamedTuple):
    """`knots` evenly spaced holding times."""

    start: int
    step: int
    knots: int


class Grid:
    """`knots` are every holding time below 256, and then 16 for each doubling.

    A sudden rise of a cost, such as a deadline, also has a knot at each of the 256 holding times before it.
    The last 16 lie beyond `length`, the size of a table, and serve whatever looks ahead from its end.
    `steps` holds the distance from each knot to the one before.
    """

    def __init__(self, processes: Sequence[Source], channels: int) -> None:
        self._processes = processes
        reach = max(TURNS * len(processes) // channels, LEAST_REACH)
        sudden = np.unique(np.concatenate([_sudden_rises(process) for process in processes]))
        self._stretches = [part for stretch in _stretches(reach) for part in _refined(stretch, sudden)]
        self.steps = np.concatenate([np.full(stretch.knots, stretch.step) for stretch in self._stretches])
        self.knots = self.steps.cumsum() - 1
        self.length = len(self.knots) - KNOTS_PER_DOUBLING

    @cached_property
    def log_rises(self) -> np.ndarray:
        """(N, knots): the log of what `log_excess` gains at each knot over the one before."""
        rows = []
        for process in self._processes:
            rows.append(np.concatenate([process.log_rises(*stretch) for stretch in self._stretches]))
        return np.array(rows)

    @cached_property
    def log_excess(self) -> np.ndarray:
        """(N, knots): log(c(tau + 1) - c(0)), what a loss at holding time tau costs at once."""
        return np.logaddexp.accumulate(self.log_rises, axis=1)


def _stretches(reach: int) -> list[_Stretch]:
    stretches = [_Stretch(0, 1, DENSE)]
    start = DENSE
    while start < reach:
        stretches.append(_Stretch(start, start // KNOTS_PER_DOUBLING, KNOTS_PER_DOUBLING))
        start *= 2
    # The knots beyond the end of a table prolong the last stretch.
    last = stretches.pop()
    return [*stretches, last._replace(knots=last.knots + KNOTS_PER_DOUBLING)]


def _sudden_rises(process: Source) -> np.ndarray:
    """The holding times, from DENSE on, at which its cost rises suddenly. That of a plant never does."""
    end = min(find_smooth_from(process), LEAST_REACH)
    if end <= DENSE or hasattr(process, "A"):
        return np.zeros(0, int)
    rises = process.log_rises(0, 1, end)
    steady = 2 * math.log(max(process.spectral_radius, 1))
    outgrows = np.diff(rises, prepend=np.inf) > steady + math.log(SUDDEN_GROWTH)
    matters = rises > np.logaddexp.accumulate(rises) + math.log(SUDDEN_SHARE)
    return DENSE + np.flatnonzero((outgrows & matters)[DENSE:])


def _refined(stretch: _Stretch, sudden: np.ndarray) -> list[_Stretch]:
    """`stretch`, with single steps from DENSE slots before each `sudden` rise until just after it."""
    starts = stretch.start + stretch.step * np.arange(stretch.knots)
    near = np.searchsorted(sudden, starts - 2) < np.searchsorted(sudden, starts + stretch.step + DENSE)
    parts = []
    start = stretch.start
    for is_near, cells in itertools.groupby(near):
        slots = len(list(cells)) * stretch.step
        step = 1 if is_near else stretch.step
        parts.append(_Stretch(start, step, slots // step))
        start += slots
    return parts
