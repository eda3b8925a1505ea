"""The holding times at which priorities are kept. Their number grows only with log(N / M)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sensched.problem.sources.protocol import Source

DENSE = 256
KNOTS_PER_DOUBLING = 16
# Tables reach this many turns of a round robin, well beyond the wait of a sensor that is being served.
TURNS = 16


class Grid:
    """`knots` are every holding time below 256, and then 16 for each doubling.

    The last 16 lie beyond `length`, the size of a table, and serve whatever looks ahead from its end.
    """

    def __init__(self, processes: Sequence[Source], channels: int) -> None:
        self._processes, self._stretches = processes, [(0, 1, DENSE)]
        reach, start = TURNS * len(processes) // channels, DENSE
        while start < reach:
            self._stretches.append((start, start // KNOTS_PER_DOUBLING, KNOTS_PER_DOUBLING))
            start *= 2
        self._stretches.append((start, self._stretches[-1][1], KNOTS_PER_DOUBLING))
        self.steps = np.concatenate([np.full(count, step) for _, step, count in self._stretches])
        self.knots = self.steps.cumsum() - 1
        self.length = len(self.knots) - KNOTS_PER_DOUBLING

    @cached_property
    def log_rises(self) -> np.ndarray:
        """(N, knots): the log of what `log_excess` gains at each knot over the one before."""
        *stretches, (_, _, count) = self._stretches
        # The last stretch only prolongs the one before it.
        stretches[-1] = (*stretches[-1][:2], stretches[-1][2] + count)
        return np.array(
            [np.concatenate([one.log_rises(*part) for part in stretches]) for one in self._processes]
        )

    @cached_property
    def log_excess(self) -> np.ndarray:
        """(N, knots): log(c(tau + 1) - c(0)), what a loss at holding time tau costs at once."""
        return np.logaddexp.accumulate(self.log_rises, axis=1)
