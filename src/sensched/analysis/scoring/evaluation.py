"""Monte Carlo evaluation on common channel outcomes, with intervals from batch means.

One loop scores every policy. A `Meter` gives it the cost of each slot: the one that the model expects, or on
a recording the one that is measured on its values. Shapes use R rollouts, N sensors and M channels.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sensched import limits
from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.replay import RecordedErrors, replay_layout
from sensched.analysis.scoring.results import Estimate, half_width, stretch_means
from sensched.analysis.scoring.tails import has_heavy_costs, has_heavy_tail, watched_sensors
from sensched.analysis.scoring.windows import Windows, allow_for_slowness
from sensched.checks import whole
from sensched.problem.channels.protocol import MAX_ROLLOUTS, MIN_BATCHES, MIN_SLOTS, Layout
from sensched.problem.channels.survey import Survey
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
# An interval may be too narrow when this share of the slots carries that share of the cost.
RARE_SHARE = 0.001
RARE_WEIGHT = 0.1
# A change within this share of the cost does not count as a drift.
STEADY = 1e-3
# A trend may have much further to go than it shows.
STEADY_TREND = 1e-4
# With fewer calls than this for each sensor, one may be left out by chance.
ENOUGH_CALLS = 20
OBJECTIVE_STREAM = 5
# Scoring keeps some bytes for each slot, and more for each sensor whose waits it measures.
MAX_KEPT_BYTES = 5 * 10**9
SLOT_BYTES = 64
WATCHED_BYTES = 8
MAX_STATE_NUMBERS = 50_000_000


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
            object.__setattr__(self, "slots", limits.size("evaluation.slots", self.slots, 1))
        if self.warmup is not None:
            object.__setattr__(self, "warmup", limits.size("evaluation.warmup", self.warmup, 0))
        object.__setattr__(self, "seed", whole("evaluation.seed", self.seed, 0))


def usual_slots(knowledge: Knowledge) -> int:
    """How many are scored unless the user says."""
    slots = int(np.clip(SENSOR_SLOTS // knowledge.sensors, MIN_SLOTS, MAX_SLOTS))
    if knowledge.one_sensor_each:
        return slots
    entries = knowledge.sensors * knowledge.filters.A.shape[-1]
    return int(np.clip(ENTRY_SLOTS // entries, MIN_JOINT_SLOTS, slots))


def choose_windows(scenario: Scenario, plan: Plan) -> Windows:
    """Divide the slots of `plan` into rollouts, unless that would take too much memory."""
    windows = _windows(scenario, plan)
    knowledge, layout = scenario.knowledge, windows.played
    is_survey = isinstance(scenario.channels, Survey)
    setting = "evaluation.slots" + " or channel.slots_per_round" * is_survey
    most_slots = MAX_KEPT_BYTES // (SLOT_BYTES + WATCHED_BYTES * len(watched_sensors(knowledge)))
    limits.check_total(layout.rollouts * layout.length, most_slots, "slots to score", setting)
    if windows.recorded:
        # A replay has a rollout for each repeat, and each rollout its filters and its forecast of the links.
        numbers = knowledge.filters.A.size if knowledge.raw else knowledge.sensors
        numbers += knowledge.per_link * knowledge.sensors * knowledge.channels
        limits.check_total(layout.rollouts * numbers, MAX_STATE_NUMBERS, "numbers in all replays", setting)
    return windows


def _windows(scenario: Scenario, plan: Plan) -> Windows:
    """Recorded channels divide the slots in their own way."""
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
    kind = _ExpectedCosts if scenario.recording is None else RecordedErrors
    meter = kind(scenario, policy, windows, plan.seed)
    with np.errstate(over="ignore", invalid="ignore"):
        return _score(meter, knowledge_for(policy, scenario.knowledge), windows, progress)


def objective(scenario: Scenario, policy: Policy, plan: Plan) -> float:
    """The average cost over as many slots as `plan` scores, on outcomes that nothing else meets.

    The luckiest of many trials looks too good on the outcomes that picked it, so the reported cost must
    come from others. For the same reason this keeps to the training part of a log, a survey or a recording.
    """
    layout = lay_out(scenario, plan)._replace(channels=scenario.training_channels.scattered())
    with np.errstate(over="ignore"):
        slots = play(scenario, policy, layout, plan.seed, OBJECTIVE_STREAM)
        return float(np.mean([costs.sum(1).mean() for *_, costs in slots]))


class Meter(Protocol):
    """Plays one policy, and says what each slot costs."""

    def slots(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each slot after the warm-up: holding times (R, N), the sent action (R, M) and costs (R,)."""

    def complete(self, estimate: Estimate, totals: np.ndarray) -> Estimate:
        """Add what only this meter knows to the `estimate` from the scored costs `totals` (slots, R)."""


class _ExpectedCosts(Meter):
    """The simulator's costs. They can grow without limit, so it also checks for a heavy tail."""

    def __init__(self, scenario: Scenario, policy: Policy, windows: Windows, seed: int) -> None:
        self._scenario = scenario
        self._policy = policy
        self._windows = windows
        self._played = play(scenario, policy, windows.played, seed)
        self._watched = watched_sensors(scenario.knowledge)
        shape = (windows.played.length, windows.played.rollouts, len(self._watched))
        self._holding_times = np.empty(shape, np.int32)

    def slots(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for slot, (observation, sent, _, costs) in enumerate(self._played):
            self._holding_times[slot] = observation.holding_times.take(self._watched, 1)
            yield observation.holding_times, sent, costs.sum(1)

    def complete(self, estimate: Estimate, totals: np.ndarray) -> Estimate:
        long_waits = has_heavy_tail(self._scenario, self._policy, self._windows.cut(self._holding_times))
        heavy = long_waits or has_heavy_costs(self._scenario.knowledge, totals)
        return replace(estimate, rare_bursts=heavy or estimate.rare_bursts)


class _Ages:
    """Each sensor's age over the slots that were added. An age is the holding time plus 1."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._slots = 0
        self._waits = np.zeros(shape, np.int64)
        self._arrivals = np.zeros(shape, np.int64)

    def add(self, holding_times: np.ndarray) -> None:
        self._slots += len(holding_times)
        self._waits += holding_times
        self._arrivals += holding_times == 0

    def means(self) -> list[float]:
        """The mean of an age that never falls would only tell how long the scoring was."""
        means = self._waits.sum(0) / self._slots + 1
        return np.where(self._arrivals.any(0), means, math.inf).tolist()

    def peaks(self) -> list[float]:
        """The age just before an arrival is the time since the last one."""
        return [self._slots / count if count else math.inf for count in self._arrivals.sum(0).tolist()]


def _score(meter: Meter, knowledge: Knowledge, windows: Windows, progress: Progress) -> Estimate:
    layout = windows.played
    totals = np.empty((layout.length, layout.rollouts))
    sends = np.full(totals.shape, knowledge.channels, np.int32)
    paid = np.zeros(totals.shape)
    # Idle channels write to a last column.
    called = np.zeros((layout.rollouts, knowledge.sensors + 1), bool)
    rollouts = np.arange(layout.rollouts)[:, None]
    ages = _Ages((layout.rollouts, knowledge.sensors))
    for slot, (holding_times, sent, costs) in enumerate(meter.slots()):
        totals[slot] = costs
        ages.add(holding_times)
        called[rollouts, sent] = True
        if knowledge.radio.idles:
            busy = sent != IDLE
            sends[slot] = busy.sum(1)
            paid[slot] = (knowledge.prices[sent] * busy).sum(1)
        if slot % 256 == 0:
            progress("evaluating", slot / layout.length)
    totals, sends, paid = windows.cut(totals), windows.cut(sends), windows.cut(paid)
    estimate = Estimate(
        mean=float(totals.mean()),
        batches=_batches(totals, windows.layout),
        slots=totals.size,
        rare_bursts=_rests_on_bursts(totals, paid),
        transmissions=float(sends.mean()),
        energy=float(paid.mean()),
        drifts=not windows.recorded and _drifts(totals),
        never_called=_never_called(called[:, :-1], calls=layout.length * knowledge.channels),
        mean_ages=ages.means(),
        peak_ages=ages.peaks(),
    )
    return meter.complete(estimate, totals)


def _never_called(called: np.ndarray, calls: int) -> tuple[int, ...]:
    """The sensors that most rollouts went without. `called` is (R, N), after so many `calls` in each."""
    if calls < ENOUGH_CALLS * called.shape[1]:
        return ()
    return tuple(np.flatnonzero(called.mean(0) < 0.5).tolist())


def _rests_on_bursts(totals: np.ndarray, paid: np.ndarray) -> bool:
    """A high price is also paid in few slots. Those come regularly, and are no bursts."""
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
    return stretch_means(totals.reshape(layout.length, layout.repeats, -1).mean(1).T.ravel())
