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
ROLLOUT_SLOTS, WARMUP = 5000, 1000
RARE_SHARE, RARE_WEIGHT = 0.001, 0.1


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
        for name, least in (("slots", 1), ("warmup", 0), ("seed", 0)):
            if (value := vars(self)[name]) is not None or name == "seed":
                vars(self)[name] = whole(f"evaluation.{name}", value, least)


@dataclass(frozen=True)
class Estimate:
    """`batches` are means over equal, nearly independent shares of the slots, alike for all policies."""

    mean: float
    batches: np.ndarray
    slots: int
    rare_bursts: bool
    transmissions: float | None = None
    """Packets sent in a slot, on average."""
    energy: float = 0.0
    """The part of `mean` that is the price of those."""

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
    if recorded := scenario.channels.test_layout(plan.slots, plan.warmup, plan.seed):
        return recorded
    # Sums over many sensors are steadier, so large problems need fewer slots.
    slots = plan.slots or int(np.clip(2_400_000 // len(scenario.processes), MIN_SLOTS, 400_000))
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
    plan, knowledge = plan or Plan(), scenario.knowledge
    layout = lay_out(scenario, plan)
    totals, ones = np.empty((layout.length, layout.rollouts)), np.ones(knowledge.sensors)
    sends, idles = np.zeros(knowledge.sensors), knowledge.radio.idles
    with np.errstate(over="ignore", invalid="ignore"):
        for slot, (_, action, _, costs) in enumerate(play(scenario, policy, layout, plan.seed)):
            totals[slot] = costs @ ones
            if idles:
                sends += np.bincount(action[action != IDLE], minlength=len(sends)) / totals.size
            if slot % 256 == 0:
                progress("evaluating", slot / layout.length)
        rare = math.ceil(RARE_SHARE * totals.size)
        bursts = np.partition(totals.ravel(), -rare)[-rare:].sum() >= RARE_WEIGHT * totals.sum() > 0
        usage = float(sends.sum()) if idles else float(knowledge.channels), float(sends @ knowledge.prices)
        return Estimate(float(totals.mean()), _batches(totals, layout), totals.size, bool(bursts), *usage)


def _batches(totals: np.ndarray, layout: Layout) -> np.ndarray:
    if layout.independent:
        return totals.mean(0)
    # Replays of one log are no new evidence about the link, so batches are stretches of time.
    timeline = totals.reshape(layout.length, layout.repeats, -1).mean(1).T.ravel()
    edges = np.linspace(0, len(timeline), min(MIN_BATCHES, len(timeline)) + 1).astype(int)
    return np.array([timeline[start:end].mean() for start, end in itertools.pairwise(edges)])
