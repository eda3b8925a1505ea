"""Monte Carlo evaluation on common channel outcomes, with intervals from batch means."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sensched.analysis.progress import Progress, silent
from sensched.checks import whole
from sensched.model.channels import Channels, Playback
from sensched.model.scenario import Scenario
from sensched.model.simulator import Observation, Simulator
from sensched.model.trace import Trace
from sensched.policies.protocol import Policy

# Long enough for a policy that learns online to have settled for most of each rollout.
ROLLOUT_SLOTS = 5000
MIN_SLOTS, WARMUP = 50_000, 1000
TRACE_SEGMENT_SLOTS = 20_000
MIN_BATCHES, MAX_ROLLOUTS = 16, 256
RARE_SHARE, RARE_WEIGHT = 0.001, 0.1


@dataclass(frozen=True)
class Plan:
    """At least `slots` are scored in all, and each rollout first runs `warmup` more, unscored."""

    slots: int | None = None
    warmup: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        for name, least in (("slots", 1), ("warmup", 0), ("seed", 0)):
            if (value := vars(self)[name]) is not None or name == "seed":
                vars(self)[name] = whole(f"evaluation.{name}", value, least)


class Layout(NamedTuple):
    channels: Channels
    rollouts: int
    warmup: int
    length: int
    repeats: int = 1
    """How many rollouts replay each part of a trace."""


@dataclass(frozen=True)
class Estimate:
    """`batches` are means over equal, nearly independent shares of the slots, alike for all policies."""

    mean: float
    batches: np.ndarray
    slots: int
    rare_bursts: bool

    @property
    def half_width(self) -> float:
        return half_width(self.batches)

    def minus(self, other: "Estimate") -> tuple[float, float] | None:
        """The paired difference and its 95% half-width; None if either cost overflowed."""
        if math.isinf(self.mean) or math.isinf(other.mean):
            return None
        return self.mean - other.mean, half_width(self.batches - other.batches)


def half_width(samples: np.ndarray) -> float:
    """Of Student's 95% interval for the mean of independent `samples`."""
    scale = float(np.abs(samples).max()) or 1.0
    if len(samples) < 2 or math.isinf(scale):
        return math.inf
    return scale * float(
        stdtrit(len(samples) - 1, 0.975) * (samples / scale).std(ddof=1) / len(samples) ** 0.5
    )


def lay_out(scenario: Scenario, plan: Plan) -> Layout:
    if isinstance(scenario.channels, Trace):
        return _lay_out_trace(scenario.channels, plan)
    # Sums over many sensors are steadier, so large problems need fewer slots.
    slots = plan.slots or int(np.clip(2_400_000 // len(scenario.processes), MIN_SLOTS, 400_000))
    rollouts = int(np.clip(slots // ROLLOUT_SLOTS, MIN_BATCHES, MAX_ROLLOUTS))
    warmup = WARMUP if plan.warmup is None else plan.warmup
    return Layout(scenario.channels, rollouts, warmup, math.ceil(slots / rollouts))


def _lay_out_trace(trace: Trace, plan: Plan) -> Layout:
    """Warms up on the training part, so that a baseline that learns has seen what the agent has."""
    warmup = min(TRACE_SEGMENT_SLOTS if plan.warmup is None else plan.warmup, trace.split)
    tested = len(trace.outcomes) - trace.split
    segments, repeats = math.ceil(tested / TRACE_SEGMENT_SLOTS), math.ceil((plan.slots or MIN_SLOTS) / tested)
    length = tested // segments
    outcomes = trace.for_evaluation(warmup, np.random.default_rng([plan.seed, 2]))
    starts = tuple(segment * length for segment in range(segments))
    return Layout(Playback(outcomes, starts), segments * repeats, warmup, length, repeats)


def play(
    scenario: Scenario, policy: Policy, layout: Layout, seed: int
) -> Iterator[tuple[Observation, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each scored slot's observation, action, acknowledgements and costs."""
    # The second word keeps these outcomes apart from those of a training run with the same seed.
    channel_rng, policy_rng = np.random.default_rng([seed, 1]).spawn(2)
    simulator = Simulator(scenario.knowledge, layout.channels, channel_rng, layout.rollouts)
    policy.reset(layout.rollouts, policy_rng)
    for slot in range(layout.warmup + layout.length):
        observation = simulator.observation
        action = policy.act(observation)
        costs, acks = simulator.step(action), simulator.observation.acks
        policy.observe(observation, action, acks)
        if slot >= layout.warmup:
            yield observation, action, acks, costs


def evaluate(
    scenario: Scenario, policy: Policy, plan: Plan | None = None, progress: Progress = silent
) -> Estimate:
    plan = plan or Plan()
    layout = lay_out(scenario, plan)
    totals, ones = np.empty((layout.length, layout.rollouts)), np.ones(len(scenario.processes))
    with np.errstate(over="ignore", invalid="ignore"):
        for slot, (*_, costs) in enumerate(play(scenario, policy, layout, plan.seed)):
            totals[slot] = costs @ ones
            if slot % 256 == 0:
                progress("evaluating", slot / layout.length)
        rare = math.ceil(RARE_SHARE * totals.size)
        bursts = np.partition(totals.ravel(), -rare)[-rare:].sum() >= RARE_WEIGHT * totals.sum()
        return Estimate(float(totals.mean()), _batches(scenario, totals, layout), totals.size, bool(bursts))


def _batches(scenario: Scenario, totals: np.ndarray, layout: Layout) -> np.ndarray:
    if not isinstance(scenario.channels, Trace):
        return totals.mean(0)
    # Replays of one log are no new evidence about the link, so batches are stretches of time.
    timeline = totals.reshape(layout.length, layout.repeats, -1).mean(1).T.ravel()
    edges = np.linspace(0, len(timeline), min(MIN_BATCHES, len(timeline)) + 1).astype(int)
    return np.array([timeline[start:end].mean() for start, end in itertools.pairwise(edges)])
