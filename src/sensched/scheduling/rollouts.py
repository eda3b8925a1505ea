"""Lets a policy play on the simulator."""

from collections.abc import Callable, Iterator

import numpy as np

from sensched.problem.channels.protocol import Layout
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.scenario import Scenario
from sensched.problem.simulator import Simulator
from sensched.scheduling.protocol import Policy, knowledge_for

Played = tuple[Observation, np.ndarray, np.ndarray, np.ndarray]


def play(
    scenario: Scenario,
    policy: Policy,
    layout: Layout,
    seed: int,
    stream: int = 1,
    ready: Callable[[int], np.ndarray | None] = lambda slot: None,
) -> Iterator[Played]:
    """Yield each scored slot's observation, action as it was sent, acknowledgements and costs.

    Args:
        scenario: the problem.
        policy: is reset first, and learns from the warm-up too.
        layout: the channels, the number of rollouts, and the slots of the warm-up and of the scoring.
        seed: of the channels' luck and the policy's.
        stream: keeps these outcomes apart from those of training and validation with the same seed.
        ready: says for a slot, counted from the warm-up's first, which sensors (R, N) have a reading.
    """
    return play_with(knowledge_for(policy, scenario.knowledge), policy, layout, seed, stream, ready)


def play_with(
    knowledge: Knowledge,
    policy: Policy,
    layout: Layout,
    seed: int,
    stream: int = 1,
    ready: Callable[[int], np.ndarray | None] = lambda slot: None,
) -> Iterator[Played]:
    """The same as `play`, for whoever has the `knowledge` and no scenario."""
    channel_rng, policy_rng = np.random.default_rng([seed, stream]).spawn(2)
    simulator = Simulator(knowledge, layout.channels, channel_rng, layout.rollouts)
    policy.reset(layout.rollouts, policy_rng)
    for slot in range(layout.warmup + layout.length):
        observation = simulator.observation
        costs = simulator.step(policy.act(observation), ready(slot))
        calls, acks = simulator.outcome.calls, simulator.outcome.arrived
        policy.observe(observation, calls, acks)
        if slot >= layout.warmup:
            yield observation, calls, acks, costs


def tapered_means(totals: np.ndarray) -> np.ndarray:
    """(R,): means of `totals` (slots, R) that fade at both ends, so that no cycle is cut short."""
    weights = np.hanning(len(totals) + 2)[1:-1]
    return weights / weights.sum() @ totals
