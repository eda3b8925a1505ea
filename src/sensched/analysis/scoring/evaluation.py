"""Monte Carlo evaluation on common channel outcomes, with intervals from batch means."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from sensched.analysis.progress import Progress, silent
from sensched.checks import whole
from sensched.problem.channels.protocol import MAX_ROLLOUTS, MIN_BATCHES, MIN_SLOTS, Layout
from sensched.problem.radio import IDLE
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.scheduling.rollouts import play

# Long enough for a policy that learns online to have settled for most of each rollout.
ROLLOUT_SLOTS = 5000
WARMUP = 1000
# Sums over many sensors are steadier, so large problems need fewer slots.
SENSOR_SLOTS = 2_400_000
MAX_SLOTS = 400_000
# An interval is doubtful when this share of the slots carries that share of the cost.
RARE_SHARE = 0.001
RARE_WEIGHT = 0.1


@dataclass(frozen=True)
class Plan:
    """How long to score a policy, and on which outcomes.

    Args:
        slots: at least so many are scored in all. None suits the size of the problem.
        warmup: the unscored slots before each rollout. None is 1,000, or a recording's training part.
        seed: draws the outcomes. Policies scored with one seed meet the same ones.
    """

    slots: int | None = None
    warmup: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.slots is not None:
            object.__setattr__(self, "slots", whole("evaluation.slots", self.slots, 1))
        if self.warmup is not None:
            object.__setattr__(self, "warmup", whole("evaluation.warmup", self.warmup, 0))
        object.__setattr__(self, "seed", whole("evaluation.seed", self.seed, 0))


@dataclass(frozen=True)
class Estimate:
    """One policy's simulated cost.

    Attributes:
        mean: the average cost of a slot.
        batches: means over equal, nearly independent shares of the slots, alike for all policies.
        slots: how many were scored.
        rare_bursts: whether a few slots carry so much of the cost that the interval may be too narrow.
        transmissions: packets sent in a slot, on average.
        energy: the part of `mean` that is the price of those.
    """

    mean: float
    batches: np.ndarray
    slots: int
    rare_bursts: bool
    transmissions: float | None = None
    energy: float = 0.0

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
    # Scaling keeps the squares of huge costs from overflowing.
    scale = float(np.abs(samples).max()) or 1.0
    if len(samples) < 2 or math.isinf(scale):
        return math.inf
    quantile = stdtrit(len(samples) - 1, 0.975)
    deviation = (samples / scale).std(ddof=1)
    return scale * float(quantile * deviation / len(samples) ** 0.5)


def lay_out(scenario: Scenario, plan: Plan) -> Layout:
    """Divide the slots of `plan` into rollouts. Recorded channels do that in their own way."""
    recorded = scenario.channels.test_layout(plan.slots, plan.warmup, plan.seed)
    if recorded is not None:
        return recorded
    slots = plan.slots or int(np.clip(SENSOR_SLOTS // scenario.knowledge.sensors, MIN_SLOTS, MAX_SLOTS))
    rollouts = int(np.clip(slots // ROLLOUT_SLOTS, MIN_BATCHES, MAX_ROLLOUTS))
    warmup = WARMUP if plan.warmup is None else plan.warmup
    return Layout(scenario.channels, rollouts, warmup, math.ceil(slots / rollouts))


def evaluate(
    scenario: Scenario, policy: Policy, plan: Plan | None = None, progress: Progress = silent
) -> Estimate:
    """Simulate one policy. To set several side by side, use `compare`.

    Args:
        scenario: the problem.
        policy: what to score.
        plan: the slots and the seed.
        progress: is called now and then with a task and the share of it that is done.

    Returns:
        An estimate with the average cost as `mean`, and the `half_width` of its 95% interval.
    """
    plan = plan or Plan()
    knowledge = scenario.knowledge
    layout = lay_out(scenario, plan)
    totals = np.empty((layout.length, layout.rollouts))
    sent = np.zeros(knowledge.sensors, np.int64)
    with np.errstate(over="ignore", invalid="ignore"):
        for slot, (_, action, _, costs) in enumerate(play(scenario, policy, layout, plan.seed)):
            totals[slot] = costs.sum(1)
            sent += np.bincount(action[action != IDLE], minlength=knowledge.sensors)
            if slot % 256 == 0:
                progress("evaluating", slot / layout.length)
        return Estimate(
            mean=float(totals.mean()),
            batches=_batches(totals, layout),
            slots=totals.size,
            rare_bursts=_rests_on_bursts(totals),
            transmissions=float(sent.sum() / totals.size),
            energy=float(sent @ knowledge.prices / totals.size),
        )


def _rests_on_bursts(totals: np.ndarray) -> bool:
    count = math.ceil(RARE_SHARE * totals.size)
    worst = np.partition(totals.ravel(), -count)[-count:]
    return bool(worst.sum() >= RARE_WEIGHT * totals.sum() > 0)


def _batches(totals: np.ndarray, layout: Layout) -> np.ndarray:
    if layout.independent:
        return totals.mean(0)
    # Replays of one log are no new evidence about the link, so batches are stretches of time.
    timeline = totals.reshape(layout.length, layout.repeats, -1).mean(1).T.ravel()
    edges = np.linspace(0, len(timeline), min(MIN_BATCHES, len(timeline)) + 1).astype(int)
    return np.array([timeline[start:end].mean() for start, end in itertools.pairwise(edges)])
