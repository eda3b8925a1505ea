"""The holding times at which priorities are kept. Their number grows only with log(N / M)."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensched.problem.sources.protocol import Source

DENSE = 256
KNOTS_PER_DOUBLING = 16
# Tables reach this many turns of a round robin, well beyond the wait of a sensor that is being served.
TURNS = 16
# A price, a budget or a small cost can make a sensor wait far longer than its turn.
LEAST_REACH = 2**14


class _Stretch(NamedTuple):
    """`knots` evenly spaced holding times."""

    start: int
    step: int
    knots: int


class Grid:
    """`knots` are every holding time below 256, and then 16 for each doubling.

    The last 16 lie beyond `length`, the size of a table, and serve whatever looks ahead from its end.
    `steps` holds the distance from each knot to the one before.
    """

    def __init__(self, processes: Sequence[Source], channels: int) -> None:
        self._processes = processes
        self._stretches = _stretches(reach=max(TURNS * len(processes) // channels, LEAST_REACH))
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
