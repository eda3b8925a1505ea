"""Monte Carlo evaluation on common channel outcomes, with intervals from batch means."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.call_record import CallRecord
from sensched.analysis.scoring.replay import measure, replay_layout
from sensched.analysis.scoring.tails import has_heavy_costs, has_heavy_tail, watched_sensors
from sensched.analysis.scoring.windows import Windows, allow_for_slowness
from sensched.checks import whole
from sensched.problem.channels.protocol import MAX_ROLLOUTS, MIN_BATCHES, MIN_SLOTS, Layout
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy, knowledge_for
from sensched.scheduling.rollouts import play, tapered_means

# Long enough for a policy that learns online to have settled for most of each rollout.
ROLLOUT_SLOTS = 5000
WARMUP = 1000
# Sums over many sensors are steadier, so large problems need fewer slots.
SENSOR_SLOTS = 2_400_000
MAX_SLOTS = 400_000
# Where sensors share a process, a slot's work grows with the sensors times the states.
ENTRY_SLOTS = 20_000_000
MIN_JOINT_SLOTS = 8000
# Replays of one recording are no new evidence, so it gets only this part of those slots.
REPLAYED_SHARE = 4
# An interval is doubtful when this share of the slots carries that share of the cost.
RARE_SHARE = 0.001
RARE_WEIGHT = 0.1
# A change within this share of the cost does not count as a drift.
STEADY = 1e-3
# A trend may have much further to go than it shows.
STEADY_TREND = 1e-4


@dataclass(frozen=True)
class Plan:
    """How long to score a policy, and on which outcomes.

    Args:
        slots: at least so many are scored in all. None suits the size of the problem.
        warmup: the unscored slots before each rollout. None is 1,000, or more on a slow problem, or a
            recording's training part.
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
        rare_bursts: whether rare long waits weigh so much that the interval may be too narrow. Either the
            cost's variance is or may be infinite, or a few of the scored slots carry much of the cost.
        transmissions: packets sent in a slot, on average.
        energy: the part of `mean` that is the price of those.
        drifts: whether the cost had not settled, so that `mean` need not be the long-run cost.
        predicted: on a recording, the mean that the model expects with the same arrivals.
        sensor_errors: on a recording, each sensor's root mean square error in its own units.
        never_called: the sensors that the policy left out.
    """

    mean: float
    batches: np.ndarray
    slots: int
    rare_bursts: bool
    transmissions: float | None = None
    energy: float = 0.0
    drifts: bool = False
    predicted: float | None = None
    sensor_errors: list[float | None] | None = None
    never_called: tuple[int, ...] = ()

    @property
    def half_width(self) -> float:
        """Of the 95% interval for the long-run cost. A cost that `drifts` could end anywhere."""
        return math.inf if self.drifts else half_width(self.batches)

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


def usual_slots(knowledge: Knowledge) -> int:
    """How many are scored unless the user says."""
    slots = int(np.clip(SENSOR_SLOTS // knowledge.sensors, MIN_SLOTS, MAX_SLOTS))
    if knowledge.one_sensor_each:
        return slots
    entries = knowledge.sensors * knowledge.filters.A.shape[-1]
    return int(np.clip(ENTRY_SLOTS // entries, MIN_JOINT_SLOTS, slots))


def choose_windows(scenario: Scenario, plan: Plan) -> Windows:
    """Divide the slots of `plan` into rollouts. Recorded channels do that in their own way."""
    if scenario.recording is not None:
        slots = plan.slots or usual_slots(scenario.knowledge) // REPLAYED_SHARE
        return Windows.undelayed(replay_layout(scenario, slots, plan.warmup, plan.seed), recorded=True)
    recorded = scenario.channels.test_layout(plan.slots, plan.warmup, plan.seed)
    if recorded is not None:
        return Windows.undelayed(recorded, recorded=True)
    slots = plan.slots or usual_slots(scenario.knowledge)
    rollouts = int(np.clip(slots // ROLLOUT_SLOTS, MIN_BATCHES, MAX_ROLLOUTS))
    usual = Layout(scenario.channels, rollouts, WARMUP, math.ceil(slots / rollouts))
    if plan.warmup is None:
        return allow_for_slowness(scenario, usual, plan.seed)
    return Windows.undelayed(usual._replace(warmup=plan.warmup))


def lay_out(scenario: Scenario, plan: Plan) -> Layout:
    """The rollouts of `choose_windows`, without their delays."""
    return choose_windows(scenario, plan).layout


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
    windows = choose_windows(scenario, plan)
    if scenario.recording is not None:
        return _measured(scenario, policy, windows.layout, plan.seed, progress)
    with np.errstate(over="ignore", invalid="ignore"):
        totals, sends, paid, waits, never_called = _simulate(scenario, policy, windows, plan.seed, progress)
        heavy = has_heavy_tail(scenario, policy, waits) or has_heavy_costs(scenario.knowledge, totals)
        return Estimate(
            mean=float(totals.mean()),
            batches=_batches(totals, windows.layout),
            slots=totals.size,
            rare_bursts=heavy or _rests_on_bursts(totals, paid),
            transmissions=float(sends.mean()),
            energy=float(paid.mean()),
            drifts=not windows.recorded and _drifts(totals),
            never_called=never_called,
        )


def _measured(scenario: Scenario, policy: Policy, layout: Layout, seed: int, progress: Progress) -> Estimate:
    """The estimate on the values of a recording."""
    errors = measure(scenario, policy, layout, seed, progress)
    totals = errors.measured + errors.paid
    return Estimate(
        mean=float(totals.mean()),
        batches=_batches(totals, layout),
        slots=totals.size,
        rare_bursts=_rests_on_bursts(totals, errors.paid),
        transmissions=errors.transmissions,
        energy=float(errors.paid.mean()),
        predicted=errors.predicted + float(errors.paid.mean()),
        sensor_errors=errors.by_sensor,
        never_called=errors.never_called,
    )


class _Sample(NamedTuple):
    """What happened in each slot and rollout: (slots, R)."""

    totals: np.ndarray
    sends: np.ndarray
    paid: np.ndarray
    """The part of `totals` that is the price of the `sends`."""
    waits: np.ndarray
    """With a last axis: the holding times of the watched sensors."""
    never_called: tuple[int, ...]


def _simulate(scenario: Scenario, policy: Policy, windows: Windows, seed: int, progress: Progress) -> _Sample:
    knowledge = knowledge_for(policy, scenario.knowledge)
    layout = windows.played
    calls = CallRecord(layout.rollouts, knowledge.sensors)
    watched = watched_sensors(knowledge)
    shape = (layout.length, layout.rollouts)
    totals = np.empty(shape)
    sends = np.full(shape, knowledge.channels, np.int32)
    paid = np.zeros(shape)
    waits = np.empty((*shape, len(watched)), np.int32)
    for slot, (observation, action, _, costs) in enumerate(play(scenario, policy, layout, seed)):
        totals[slot] = costs.sum(1)
        waits[slot] = observation.holding_times.take(watched, 1)
        calls.add(action)
        if knowledge.radio.idles:
            busy = action != IDLE
            sends[slot] = busy.sum(1)
            paid[slot] = (knowledge.prices[action] * busy).sum(1)
        if slot % 256 == 0:
            progress("evaluating", slot / layout.length)
    return _Sample(
        windows.cut(totals), windows.cut(sends), windows.cut(paid), windows.cut(waits), calls.never_called()
    )


def _rests_on_bursts(totals: np.ndarray, paid: np.ndarray) -> bool:
    """A high price also falls in few slots. Those come regularly, and are no bursts."""
    count = math.ceil(RARE_SHARE * totals.size)
    worst = np.partition((totals - paid).ravel(), -count)[-count:]
    return bool(worst.sum() >= RARE_WEIGHT * totals.sum() > 0)


def _drifts(totals: np.ndarray) -> bool:
    """Whether the rollouts agree that their means depend on where the scoring begins and ends."""
    middle = len(totals) // 2
    if not middle:
        return False
    trend = tapered_means(totals[middle:]) - tapered_means(totals[:middle])
    unfinished_cycle = totals.mean(0) - tapered_means(totals)
    # Twice the half-width keeps false alarms below one in a thousand.
    return any(
        abs(changes.mean()) > max(2 * half_width(changes), share * totals.mean())
        for changes, share in ((trend, STEADY_TREND), (unfinished_cycle, STEADY))
    )


def _batches(totals: np.ndarray, layout: Layout) -> np.ndarray:
    if layout.independent:
        return totals.mean(0)
    # Replays of one log are no new evidence about the link, so batches are stretches of time.
    timeline = totals.reshape(layout.length, layout.repeats, -1).mean(1).T.ravel()
    edges = np.linspace(0, len(timeline), min(MIN_BATCHES, len(timeline)) + 1).astype(int)
    return np.array([timeline[start:end].mean() for start, end in itertools.pairwise(edges)])
