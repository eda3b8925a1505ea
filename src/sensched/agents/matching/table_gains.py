"""What a packet gains if a repeating table is followed in all later slots.

A sensor costs c(0), and c(j + 1) - c(j) more in each slot that ends a run of j + 1 slots without a delivery.
A packet gains the rises of all runs that it breaks. Such a run begins in the slot being decided, in one of
the d pending slots, or earlier. It ends before the table's next packet, or the one after, and so on.

Shapes use R rollouts, N sensors, M channels, a table of L slots, and J stretches between its packets.
"""

from typing import NamedTuple

import numpy as np

from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import LONGEST_DELAY

STRETCHES = 10
# Runs are followed for so many slots, and four lengths of the table.
HORIZON = 200


class Silent(NamedTuple):
    """For each link: the chance that it has delivered nothing so far, and is now down, or up."""

    down: np.ndarray
    up: np.ndarray

    def later(self, sends: np.ndarray, after_loss: np.ndarray, after_arrival: np.ndarray) -> "Silent":
        """One slot on. A link that is up and `sends` has delivered, and drops out."""
        up = self.up * ~sends
        next_up = self.down * after_loss + up * after_arrival
        return Silent(self.down + up - next_up, next_up)


class TableGains:
    """Gains for one `table` (L, M), on links that follow `law` once the slot being decided is over."""

    def __init__(self, knowledge: Knowledge, law: TwoState, table: np.ndarray) -> None:
        self._horizon = HORIZON + 4 * len(table)
        costs = knowledge.costs.up_to(2 * self._horizon + LONGEST_DELAY + 2)
        self._excess = np.minimum(costs - costs[:, :1], 1e200)
        self._excess_sums = np.pad(self._excess.cumsum(1), ((0, 0), (1, 0)))
        self._sensors = np.arange(knowledge.sensors)[:, None]
        self._follow(table[:, None] == self._sensors, law)

    def _follow(self, holds: np.ndarray, law: TwoState) -> None:
        """From each place in the table, find the stretches, and each link's chance to stay silent into them.

        `holds` (L, N, M) says where each sensor sends.
        """
        places = holds.shape[:2]
        # (L, N, J + 1): the slots from the one being decided to the start of each stretch.
        self._edges = np.full((*places, STRETCHES + 1), self._horizon)
        self._edges[..., 0] = 0
        # (2, L, N, J, M): that chance, if the link is down in the slot being decided, and if it is up.
        self._stays_silent = np.ones((2, *places, STRETCHES, holds.shape[2]))
        is_up = np.arange(2.0)[:, None, None, None]
        silent = Silent(1 - is_up, is_up)
        sends = np.zeros(holds.shape, bool)
        stretch = np.zeros(places, np.int64)
        for slot in range(1, self._horizon):
            silent = silent.later(sends, law.q, 1 - law.p)
            sends = np.roll(holds, -slot, axis=0)
            stretch += sends.any(2)
            rows, sensors = np.nonzero(sends.any(2) & (stretch <= STRETCHES))
            self._edges[rows, sensors, stretch[rows, sensors]] = slot
            rows, sensors = np.nonzero(sends.any(2) & (stretch < STRETCHES))
            chances = silent.down + silent.up * ~sends
            self._stays_silent[:, rows, sensors, stretch[rows, sensors]] = chances[:, rows, sensors]

    def __call__(
        self, place: int, holding_times: np.ndarray, silent: Silent
    ) -> tuple[np.ndarray, np.ndarray]:
        """What a delivery is worth (R, N), and the share of that which each channel gains (R, N, M).

        The share is the chance of success, given the losses that make the packet matter.

        Args:
            place: the row of the table for which the slot being decided stands.
            holding_times: (R, N), before the pending slots.
            silent: (R, N, d + 1, M), in the slot being decided, for runs that began 0 to d slots before it.
        """
        if_down, if_up = self._stays_silent[:, place, :, None]
        while_up = silent.up[..., None, :] * if_up
        by_link = while_up + silent.down[..., None, :] * if_down
        # (R, N, d + 1, J): the rises at stake, times the chance that all other packets of the run are lost.
        stakes = self._rises(self._edges[place], holding_times, silent.up.shape[2] - 1) * by_link.prod(4)
        worths = np.maximum(stakes.sum((2, 3)), 1e-300)
        gains = np.einsum("rnaj,rnajm->rnm", stakes, while_up / np.maximum(by_link, 1e-300))
        return worths, gains / worths[..., None]

    def _rises(self, edges: np.ndarray, holding_times: np.ndarray, pending: int) -> np.ndarray:
        """(R, N, d + 1, J): the rises of the runs with each beginning, summed over each stretch."""
        sensors = self._sensors
        totals = np.empty((*holding_times.shape, pending + 1, STRETCHES + 1))
        totals[:] = self._excess[sensors[..., None], np.arange(pending + 1)[:, None] + edges[:, None]]
        # Runs that began before the pending slots have the same chance as those that began with them.
        waited = np.minimum(holding_times, self._horizon)[..., None]
        sums = self._excess_sums
        totals[:, :, pending] = sums[sensors, pending + edges + waited + 1] - sums[sensors, pending + edges]
        return np.diff(totals).clip(0)
