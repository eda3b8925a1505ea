"""An extension's state and costs come in the user's units. A network needs them near one."""

from typing import NamedTuple

import numpy as np

from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.simulator import Simulator

ROLLOUTS = 16
SLOTS = 100
SUCCESS = 0.8
# A quantile leaves out the rare outages of random play, which would dwarf all that a good policy meets.
SPREAD_QUANTILE = 0.7


class Scales(NamedTuple):
    """The usual `centres` and `spreads` of the slot's cost and then of each number that a policy sees."""

    centres: np.ndarray
    spreads: np.ndarray

    def cost(self, cost: float) -> float:
        return float((cost - self.centres[0]) / self.spreads[0])

    def features(self, features: np.ndarray) -> np.ndarray:
        """Far from the centre they grow like a logarithm."""
        return np.arcsinh((features - self.centres[1:]) / self.spreads[1:])


def measured_scales(knowledge: Knowledge) -> Scales:
    """From a short, random play on made-up channels. It tells the agent nothing of the real ones."""
    rng = np.random.default_rng(0)
    success = np.full(knowledge.channels, SUCCESS)
    simulator = Simulator(knowledge, TwoState(1 - success, success), rng, ROLLOUTS)
    rows = []
    for _ in range(SLOTS):
        costs = simulator.step(knowledge.random_action(rng, ROLLOUTS)).sum(1)
        rows.append(np.column_stack([costs, knowledge.extension_part.visible_numbers(simulator.observation)]))
    samples = np.concatenate(rows).clip(-1e300, 1e300)
    centres = np.median(samples, axis=0)
    distances = np.abs(samples - centres)
    spreads = np.quantile(distances, SPREAD_QUANTILE, axis=0)
    # A number that seldom moves is measured by its moves, and one that never did stays as it is.
    mean_moves = distances.sum(0) / np.maximum(np.count_nonzero(distances, axis=0), 1)
    return Scales(centres, np.select([spreads > 0, mean_moves > 0], [spreads, mean_moves], 1))
