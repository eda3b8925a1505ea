"""Whittle's index: the price of a transmission at which sending now and waiting a slot cost the same."""

import numpy as np

from sensched.problem.grid import DENSE
from sensched.problem.knowledge import Knowledge
from sensched.scheduling.log_table import LogTable, on_grid

# The success chance to assume while nothing is known of the channels.
FIRST_GUESS = 0.7


def whittle_indices(knowledge: Knowledge, success: float) -> LogTable:
    """The log of each sensor's index by holding time, if packets arrive with the chance `success`.

    All sensors assume the same chance, which is raised if the most unstable plant needs that.
    """
    common = workable_success(knowledge, success).max()
    return indices_by_sensor(knowledge, np.full(knowledge.sensors, common))


def workable_success(knowledge: Knowledge, success: float) -> np.ndarray:
    """(N,): `success`, or a better chance for a plant that is too unstable for it.

    The index is infinite unless rho^2 (1 - s) < 1, where rho is the spectral radius and s the chance.
    """
    least = 1 - 0.9 / np.maximum(knowledge.spectral_radii, 0.5) ** 2
    return np.clip(success, least, 1 - 1e-9)


def indices_by_sensor(knowledge: Knowledge, success: np.ndarray) -> LogTable:
    """The log indices if each sensor has its own workable chance s in `success` (N,).

    An index is the sum of its rises. With increments d of the cost, the rise at holding time n is
    (n s + 1) s sum_j (1 - s)^j d(n + j). All terms are positive, so logarithms lose nothing.
    """
    grid = knowledge.grid
    chance = success[:, None]
    holding_times = grid.knots[: grid.length]
    rises = _log_sums_ahead(knowledge, chance) + np.log(chance * (holding_times * chance + 1))
    return on_grid(knowledge, np.logaddexp.accumulate(rises, axis=1))


def _log_sums_ahead(knowledge: Knowledge, chance: np.ndarray) -> np.ndarray:
    """(N, length): the log of sum_j (1 - s)^j d(n + j), for each holding time n of the grid."""
    grid = knowledge.grid
    # Far out the increments grow by rho^2 in each slot, so the sum is geometric.
    growth = knowledge.spectral_radii[:, None] ** 2
    sums = grid.log_rises[:, : grid.length] - np.log1p((chance - 1) * growth)
    # The first DENSE sums are added up term by term, backward from the geometric rest.
    discounts = np.arange(DENSE) * np.log1p(-chance)
    terms = np.hstack([grid.log_rises[:, : DENSE - 1], sums[:, [DENSE - 1]]]) + discounts
    sums[:, :DENSE] = np.logaddexp.accumulate(terms[:, ::-1], axis=1)[:, ::-1] - discounts
    return sums
