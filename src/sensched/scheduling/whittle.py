"""Whittle's index: the price of a transmission at which sending now and waiting a slot cost the same."""

from typing import NamedTuple

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.scheduling.log_table import LogTable, on_grid

# The success chance to assume while nothing is known of the channels.
FIRST_GUESS = 0.7


class Ties(NamedTuple):
    """Logarithms (N, length). At each holding time there is a price at which sending and waiting tie."""

    log_indices: np.ndarray
    """That price."""
    log_averages: np.ndarray
    """The sensor's least excess cost in a slot at that price, with what it pays."""


def whittle_indices(knowledge: Knowledge, success: float) -> LogTable:
    """The log of each sensor's index by holding time, if packets arrive with the chance `success`.

    All sensors assume the same chance, which is raised if the most unstable plant needs that.
    """
    common = workable_success(knowledge, success).max()
    return indices_by_sensor(knowledge, np.full(knowledge.sensors, common))


def workable_success(knowledge: Knowledge, success: np.ndarray | float) -> np.ndarray:
    """(N,): `success`, or a better chance for a plant that is too unstable for it.

    The index is infinite unless rho^2 (1 - s) < 1, where rho is the spectral radius and s the chance.
    """
    least = 1 - 0.9 / np.maximum(knowledge.spectral_radii, 0.5) ** 2
    return np.clip(success, least, 1 - 1e-9)


def indices_by_sensor(knowledge: Knowledge, success: np.ndarray) -> LogTable:
    """The log indices if each sensor has its own workable chance in `success` (N,)."""
    return on_grid(knowledge, ties(knowledge, success).log_indices)


def ties(knowledge: Knowledge, success: np.ndarray) -> Ties:
    """Both are sums of their rises, which are all positive, so logarithms lose nothing.

    With the chance s in `success` (N,) and increments d of the cost, the average rises at holding time n
    by s sum_j (1 - s)^j d(n + j). The index rises by n s + 1 times as much.
    """
    grid = knowledge.grid
    chance = success[:, None]
    # A knot stands for the holding times since the one before.
    holding_times = (grid.knots - (grid.steps - 1) / 2)[: grid.length]
    rises = _log_sums_ahead(knowledge, chance) + np.log(chance)
    index_rises = rises + np.log1p(holding_times * chance)
    # The averages start from the cost of the losses that even a sensor which always sends has.
    rises[:, 0] -= np.log(success)
    return Ties(np.logaddexp.accumulate(index_rises, axis=1), np.logaddexp.accumulate(rises, axis=1))


def _log_sums_ahead(knowledge: Knowledge, chance: np.ndarray) -> np.ndarray:
    """(N, length): the log of sum_j (1 - s)^j d(n + j), for each holding time n of the grid."""
    grid = knowledge.grid
    # Far out the increments grow by rho^2 in each slot, so the sum is geometric.
    # A table of costs that has a limit states a radius of 0, though it may rise steadily until then.
    radii = knowledge.spectral_radii[:, None]
    growth = np.where(radii > 0, radii**2, 1)
    sums = grid.log_rises[:, : grid.length] - np.log1p((chance - 1) * growth)
    # Where the knots are single steps, the sums are added up term by term, backward from the geometric rest.
    steps = grid.steps[: grid.length]
    end = np.flatnonzero(steps == 1)[-1] + 1
    is_rest = np.append(steps[1:end] > 1, True)
    terms = np.where(is_rest, sums[:, :end], grid.log_rises[:, :end])
    discounts = grid.knots[:end] * np.log1p(-chance)
    terms = np.where(steps[:end] == 1, terms + discounts, -np.inf)
    ahead = np.logaddexp.accumulate(terms[:, ::-1], axis=1)[:, ::-1] - discounts
    # The knots between two such stretches feel the later one coming.
    sums[:, :end] = np.where(steps[:end] == 1, ahead, np.logaddexp(sums[:, :end], ahead))
    return sums
