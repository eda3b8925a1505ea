"""Chooses among near-equal worths when hardly any packet is lost.

The schedule then falls into a cycle, and errors far below what training can resolve decide which one.
So slightly different worths are tried on the chances that the agent has learned, and the best are kept.
"""

from dataclasses import dataclass, replace

import numpy as np

from sensched.agents.matching.policy import MatchingPolicy, WorthPolicy, policy_for
from sensched.agents.matching.worths import Ahead, TabledWorths
from sensched.problem.channels.protocol import Channels, Layout
from sensched.problem.observation import Observation
from sensched.problem.scenario import Scenario
from sensched.scheduling.rollouts import play

RELIABLE, CERTAIN, MOST_SENSORS = 0.97, 0.995, 64
CANDIDATES, STARTS = 24, 4
# Of the logarithm of each sensor's worth, in each round of the search.
SPREADS = (0.15, 0.08, 0.04)
UNSETTLED_SLOTS, WARMUP, SLOTS = 20, 120, 240


def polished(policy: MatchingPolicy, chances: np.ndarray) -> WorthPolicy:
    """`chances` are (1, M) or (N, M). Unless each sensor has a reliable one, the policy stays as it is."""
    knowledge, rng = policy.knowledge, np.random.default_rng(0)
    reliable = chances.max(1).min() if knowledge.per_link else chances.min()
    # A budget's prices would undo any shift.
    if reliable < RELIABLE or knowledge.sensors > MOST_SENSORS or knowledge.radio.budget is not None:
        return policy
    model = _Learned(
        np.broadcast_to(np.where(chances > CERTAIN, 1, chances), (knowledge.sensors, knowledge.channels))
    )
    scenario, best = Scenario(knowledge.processes, model, knowledge.radio), np.zeros(knowledge.sensors)
    rest = policy.forecast, policy.discount, policy.lookahead
    for spread in SPREADS:
        shifts = (
            best + spread * rng.normal(size=(CANDIDATES, len(best))) * (np.arange(CANDIDATES) > 0)[:, None]
        )
        tried = WorthPolicy(
            knowledge,
            _Shifted(policy.worth, policy.excess, policy.worths.log_unit, shifts.repeat(STARTS, 0)),
            *rest,
        )
        slots = play(scenario, tried, Layout(model, CANDIDATES * STARTS, WARMUP, SLOTS), 0)
        totals = np.sum([costs.sum(1) for *_, costs in slots], axis=0)
        best = shifts[totals.reshape(CANDIDATES, STARTS).sum(1).argmin()]
    worth = replace(policy.worth, values=policy.worth.values + best[:, None])
    return policy_for(knowledge, TabledWorths(worth, policy.excess, policy.worths.log_unit), *rest)


@dataclass(frozen=True, eq=False)
class _Shifted(TabledWorths):
    """Each rollout has its own `shifts` (R, N)."""

    shifts: np.ndarray | float = 0.0

    def __call__(self, observation: Observation) -> np.ndarray:
        return super().__call__(observation) + self.shifts

    def ahead(self, observation: Observation, discount: float) -> Ahead:
        now, saving, lost, fresh = super().ahead(observation, discount)
        return Ahead(now + self.shifts, saving, lost + self.shifts, fresh + self.shifts)


class _Learned(Channels):
    """All candidates meet the same luck. Their starts but the first are unsettled by early losses."""

    def __init__(self, chances: np.ndarray) -> None:
        self._chances, self.count = chances, chances.shape[1]

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(1), np.ones((rollouts, self.count), bool)

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        luck = rng.random((STARTS, self.count))
        luck[1:] *= 1.1 if state[0] < UNSETTLED_SLOTS else 1
        return state + 1, np.tile(luck, (CANDIDATES, 1)) < self._chances[action, np.arange(self.count)]
