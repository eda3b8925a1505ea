"""Chooses among near-equal worths when hardly any packet is lost.

The schedule then falls into a cycle, and errors far below what training can resolve decide which one.
So slightly different worths are tried on the chances that the agent has learned, and the best are kept.
"""

from dataclasses import dataclass, replace

import numpy as np

from sensched.compat.old_matching.policy import MatchingPolicy, WorthPolicy, policy_for
from sensched.compat.old_matching.worths import Ahead, TabledWorths
from sensched.problem.channels.protocol import Channels, Layout
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.scenario import Scenario
from sensched.scheduling.rollouts import play

# Worths are polished if the chances reach RELIABLE. Those above CERTAIN count as 1.
RELIABLE = 0.97
CERTAIN = 0.995
MOST_SENSORS = 64
# Each round of the search plays so many candidates, each from so many starts.
CANDIDATES = 24
STARTS = 4
# How far the candidates' log worths are spread around the best so far, in each round.
SPREADS = (0.15, 0.08, 0.04)
# The slots of extra losses that set the starts apart, those before the scoring, and those scored.
UNSETTLED_SLOTS = 20
WARMUP = 120
SLOTS = 240


def polished(policy: MatchingPolicy, chances: np.ndarray) -> WorthPolicy:
    """The policy with each sensor's log worths shifted by the amount that did best in simulation.

    `chances` are (N or 1, M). Unless each sensor has a reliable one, the policy stays as it is.
    """
    knowledge = policy.knowledge
    if not _applies(knowledge, chances):
        return policy
    rounded = np.where(chances > CERTAIN, 1, chances)
    channels = _Learned(np.broadcast_to(rounded, (knowledge.sensors, knowledge.channels)))
    scenario = Scenario(knowledge.processes, channels, knowledge.radio)
    rng = np.random.default_rng(0)
    best = np.zeros(knowledge.sensors)
    for spread in SPREADS:
        shifts = best + spread * rng.normal(size=(CANDIDATES, knowledge.sensors))
        shifts[0] = best
        best = shifts[_costs(policy, scenario, shifts).argmin()]
    worth = replace(policy.worth, values=policy.worth.values + best[:, None])
    worths = TabledWorths(worth, policy.excess, policy.worths.log_unit)
    return policy_for(
        knowledge, worths, policy.forecast, policy.discount, policy.lookahead, policy.deep_lookahead
    )


def _applies(knowledge: Knowledge, chances: np.ndarray) -> bool:
    # A budget's prices would undo any shift.
    if knowledge.radio.budgeted or knowledge.sensors > MOST_SENSORS:
        return False
    # A sensor with links of its own needs only one that is reliable.
    least_chance = chances.max(1).min() if knowledge.per_link else chances.min()
    return bool(least_chance >= RELIABLE)


def _costs(policy: MatchingPolicy, scenario: Scenario, shifts: np.ndarray) -> np.ndarray:
    """(CANDIDATES,): the total cost of `policy` under each row of `shifts`."""
    worths = _Shifted(policy.worth, policy.excess, policy.worths.log_unit, shifts.repeat(STARTS, 0))
    tried = WorthPolicy(
        policy.knowledge, worths, policy.forecast, policy.discount, policy.lookahead, policy.deep_lookahead
    )
    layout = Layout(scenario.channels, CANDIDATES * STARTS, WARMUP, SLOTS)
    totals = np.sum([costs.sum(1) for *_, costs in play(scenario, tried, layout, seed=0)], axis=0)
    return totals.reshape(CANDIDATES, STARTS).sum(1)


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
    """Links with the learned `chances` (N, M). Their state is the number of the slot.

    All candidates meet the same luck. Their starts but the first are unsettled by early losses.
    """

    def __init__(self, chances: np.ndarray) -> None:
        self._chances = chances
        self.count = chances.shape[1]

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(1), np.ones((rollouts, self.count), bool)

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        luck = rng.random((STARTS, self.count))
        if state[0] < UNSETTLED_SLOTS:
            luck[1:] *= 1.1
        acks = np.tile(luck, (CANDIDATES, 1)) < self._chances[action, np.arange(self.count)]
        return state + 1, acks
