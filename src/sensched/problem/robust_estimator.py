"""The estimator of a gateway that is left running: it judges each reading before it believes it.

`Scheduler.estimates`, the monitor and the scores on a recording all run it. Shapes use R rollouts, N sensors,
and L numbers in a packet or a reading.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sensched.problem.filters import padded
from sensched.problem.joint_estimator import JointEstimator, first_covariance
from sensched.problem.parts.protocol import State
from sensched.problem.sources.shared import sensors_of

# Half of a normal's 95% interval, in standard deviations.
NORMAL_95 = 1.96
# A reading is wild if it lies so many standard deviations from its prediction.
# A sensor's usual range reaches as many of its own from its mean.
WILD = 5
# A larger number is no reading at all, and would overflow the filter.
ABSURD = 1e100
# At a miss, the log of an interval's factor rises by up to twice the first. At a hit it falls by the second.
WIDENING = 0.35
NARROWING = 0.025
# It starts at the least, below zero, so that a few misses by chance change nothing.
LOG_FACTORS = (-0.8, 7.0)
# The mean size of a standard normal, and so of the surprises under a right model.
NORMAL_SURPRISE = 0.8
# The model needs a new fit if most sensors' last so many packets surprise this many times more than usual.
MISFIT_PACKETS = 40
MISFIT = 2
# Equal readings in a row mark a stuck sensor once they have less than this chance.
COINCIDENCE = 1e-3
STUCK_SLOTS = 100
# Later jumps may well be this many times as large as the recorded ones.
JUMP_MARGIN = 1.5


class ReadingLimits(NamedTuple):
    """What is usual for each sensor, beyond its model. Each limit is one number, or (N,).

    The defaults are for sensors of which there is no recording.

    Attributes:
        packets, slots: a sensor is stuck once it has sent one value in so many packets, over so many slots.
            None stands for STUCK_SLOTS where a sensor has noise. An exact one may well be at rest.
        jump: a reading that lies this near its prediction is not wild, and the usual range is this much
            wider. A light that is switched on has no place in a linear model, but is no fault.
    """

    packets: Any = 10
    slots: Any = None
    jump: Any = 0.0

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """For sensors with the recorded readings `values` (slots, N)."""
        packets, slots, jumps = [], [], []
        for column in values.T:
            times = np.flatnonzero(np.isfinite(column))
            shares = np.unique(column[times], return_counts=True)[1] / len(times)
            # Readings that are close in time agree more often than any two.
            chance = min(float(2 * shares @ shares), 0.8)
            packets.append(max(1 + int(np.ceil(np.log(COINCIDENCE) / np.log(chance))), 3))
            changes = times[np.diff(column[times], prepend=np.nan) != 0]
            slots.append(max(2 * int(np.diff(changes, append=times[-1] + 1).max()), 20))
            # The two largest may be the way to one wild reading, and back.
            sizes = np.sort(np.abs(np.diff(column[times], prepend=column[times[0]])))
            jumps.append(JUMP_MARGIN * float(sizes[-3:][0]))
        return cls(packets, slots, jumps)


class RobustEstimator:
    """A `JointEstimator` that keeps suspect readings to their own sensor, and widens intervals that miss.

    A reading is *suspect* if it is wild, or repeats for too long. Where sensors share a process, the filter
    then goes on as if the packet had been lost, and only that sensor's own estimate follows the reading.
    A second wild reading is a real step, and is taken in, if it lies near the first and in the usual range.

    Args:
        processes, rollouts: as for `JointEstimator`.
        limits: what is usual for each sensor.
        slack: (R or 1, N). A reading that lies this near its prediction is never wild.
        usual_surprise: the mean size of the surprises while the model fits.

    Attributes:
        filter: the Kalman filter of the readings that were taken in.
        record: arrays with R rows, by name. They are replaced, and never changed in place.
    """

    def __init__(
        self,
        processes: Sequence[Any],
        rollouts: int = 1,
        limits: ReadingLimits | None = None,
        slack: Any = 0.0,
        usual_surprise: float = NORMAL_SURPRISE,
    ) -> None:
        self.filter = JointEstimator(processes, rollouts)
        self._slack = slack
        # Sensors that report on change send just the readings that surprise.
        self._bias = usual_surprise / NORMAL_SURPRISE
        self._means = self.filter.readings()[0]
        by_sensor = [(one, sensor) for one in processes for sensor in sensors_of(one)]
        self._is_judged = np.array([one.raw for one, _ in by_sensor])
        self._is_shared = np.array([len(sensors_of(one)) > 1 for one, _ in by_sensor])
        laws = padded([law for one in processes for law in _laws_of_readings(one)], 3, self._means.shape[1])
        self._noises, self._ranges, self._memories = laws.swapaxes(0, 1)
        self._spreads = self._ranges / WILD
        limits = limits or ReadingLimits()
        if limits.slots is None:
            limits = limits._replace(slots=np.where(self._noises.any(1), STUCK_SLOTS, np.inf))
        self._limits = ReadingLimits._make(map(np.asarray, limits))
        self._ranges = self._ranges + self._limits.jump[..., None]
        shape = (rollouts, len(by_sensor))
        self.record: State = {
            "suspect": np.zeros(shape, bool),
            "offsets": np.zeros((*shape, self._means.shape[1])),
            "last_readings": np.zeros((*shape, self._means.shape[1])),
            "equal_packets": np.zeros(shape, np.int64),
            "equal_slots": np.zeros(shape, np.int64),
            "log_factors": np.full(shape, LOG_FACTORS[0]),
            "misfit": np.ones(shape),
            "packets": np.zeros(shape, np.int64),
        }

    @property
    def suspect(self) -> np.ndarray:
        """(R, N): the sensors whose last reading was suspect."""
        return self.record["suspect"]

    @property
    def needs_refit(self) -> np.ndarray:
        """(R,): whether the errors have stayed well above the expected ones."""
        is_known = self.record["packets"] > MISFIT_PACKETS / 4
        return 2 * (is_known & (self.record["misfit"] > MISFIT)).sum(1) > is_known.sum(1)

    @property
    def factors(self) -> np.ndarray:
        """(R, N): by how much each sensor's own packets have widened its intervals."""
        return np.exp(self.record["log_factors"].clip(0))

    def step(self, packets: np.ndarray, heard: np.ndarray) -> None:
        """Move on by a slot, in which those `packets` (R, N, L) arrived that were `heard` (R, N)."""
        self.predict()
        self.correct(packets, heard)

    def predict(self, slots: int = 1) -> None:
        """Begin the next slot, or that so many `slots` on."""
        if slots == 1:
            self.filter.predict()
        else:
            self.filter.skip(slots)
        offsets = self.record["offsets"] * self._memories**slots
        self._update(offsets=offsets, equal_slots=self.record["equal_slots"] + slots)

    def correct(self, packets: np.ndarray, heard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Judge the packets, and take in those that pass. Returns which did, and their surprises (R, N).

        A surprise is a reading's distance from its prediction, in the model's standard deviations.
        """
        if not heard.any():
            self.filter.correct(packets, heard)
            return heard, np.zeros(heard.shape)
        absurd = heard & ~(np.abs(packets) < ABSURD).all(2)
        heard = heard & ~absurd
        judged = heard & self._is_judged
        predicted = self.filter.readings()
        readings = np.where(judged[..., None], _fitted_to(packets, predicted), predicted)
        distances = np.abs(readings - predicted)
        surprises = (distances / (np.hypot(self.filter.uncertainties(), self._noises) + 1e-150)).max(2)
        scores = surprises / self._bias
        in_range = self._in_range(readings)
        slack = np.maximum(self._slack, in_range * self._limits.jump)
        wild = judged & (surprises > WILD * self.factors) & (distances.max(2) > slack)
        # A failed sensor sends one value again and again. After a real step, readings are near each other.
        moves = np.abs(readings - self.record["last_readings"]).max(2)
        is_step = self.suspect & in_range & (moves < distances.max(2))
        is_repeated = self.suspect & judged & (moves == 0)
        suspect = (wild & ~is_step) | is_repeated | self._is_stuck(readings, judged)
        withheld = suspect & self._is_shared
        self.filter.correct(np.where(heard[..., None], packets, 0), heard & ~withheld)
        offsets = np.where(heard[..., None], 0, self.record["offsets"])
        if withheld.any():
            offsets = np.where(withheld[..., None], readings - self.filter.readings(), offsets)
        self._update(suspect=absurd | np.where(heard, suspect, self.suspect), offsets=offsets)
        # A broken sensor must not widen its interval until its readings pass.
        self._adapt_intervals(scores, judged & ~suspect)
        self._follow_misfit(scores, judged)
        return heard & ~withheld, surprises

    def readings(self) -> np.ndarray:
        """(R, N, L): each sensor's estimated reading, in its own units."""
        return self.filter.readings() + self.record["offsets"]

    def uncertainties(self) -> np.ndarray:
        """(R, N, L): the standard deviations of their errors. A suspect's 95% interval holds both stories."""
        return self.widened(self.filter.uncertainties())

    def widened(self, uncertainties: np.ndarray) -> np.ndarray:
        """The `uncertainties` of this estimator, from those of its filter."""
        return self.factors[..., None] * uncertainties + np.abs(self.record["offsets"]) / NORMAL_95

    def unaided(self, last: np.ndarray, waits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What a reading `last` (R, N) of so many slots ago says by itself: an estimate, and its deviation.

        It is for a stable process whose sensors each read one number.
        """
        means, kept = self._means[..., 0], self._memories[:, 0] ** waits
        return means + kept * (last - means), self._spreads[:, 0] * np.sqrt(1 - kept**2)

    def state_dict(self) -> State:
        """All that changes from slot to slot."""
        return self.record | {name: getattr(self.filter, name) for name in JointEstimator.ARRAYS}

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        self.record = {name: state[name] for name in self.record}
        vars(self.filter).update({name: state[name] for name in JointEstimator.ARRAYS})

    def _update(self, **arrays: np.ndarray) -> None:
        self.record = self.record | arrays

    def _in_range(self, readings: np.ndarray) -> np.ndarray:
        """(R, N). If most sensors have left their usual ranges, the site has changed, and no range holds."""
        now, last = (
            (np.abs(own - self._means) <= self._ranges).all(2)
            for own in (readings, self.record["last_readings"])
        )
        has_left = ~last & (self.record["packets"] > 0)
        return now | (has_left.mean(1, keepdims=True) > 0.5)

    def _is_stuck(self, readings: np.ndarray, judged: np.ndarray) -> np.ndarray:
        """Counts the equal readings in a row, and the slots since the first of them."""
        record = self.record
        changed = judged & ((readings != record["last_readings"]).any(2) | (record["equal_packets"] == 0))
        packets = np.where(changed, 1, record["equal_packets"] + judged)
        slots = np.where(changed, 0, record["equal_slots"])
        last_readings = np.where(judged[..., None], readings, record["last_readings"])
        self._update(equal_packets=packets, equal_slots=slots, last_readings=last_readings)
        return judged & (packets >= self._limits.packets) & (slots > self._limits.slots)

    def _adapt_intervals(self, scores: np.ndarray, counted: np.ndarray) -> None:
        """Each factor seeks the width at which about one packet in twenty misses."""
        excess = scores / (NORMAL_95 * self.factors)
        steps = np.where(excess > 1, WIDENING * (1 + np.log(excess.clip(1, np.e))), -NARROWING)
        self._update(log_factors=(self.record["log_factors"] + counted * steps).clip(*LOG_FACTORS))

    def _follow_misfit(self, scores: np.ndarray, judged: np.ndarray) -> None:
        misfit = self.record["misfit"]
        sizes = np.minimum(scores / NORMAL_SURPRISE, 2 * MISFIT)
        self._update(misfit=misfit + judged * (sizes - misfit) / MISFIT_PACKETS)
        self._update(packets=self.record["packets"] + judged)


def usual_surprise(surprises: np.ndarray) -> float:
    """The argument of `RobustEstimator` under which these `surprises` show no misfit."""
    usual = NORMAL_SURPRISE
    for _ in range(10 if surprises.size else 0):
        usual = max(float(np.minimum(surprises, 2 * MISFIT * usual).mean()), NORMAL_SURPRISE)
    return usual


def _fitted_to(packets: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """The `packets`, cut or padded to the length of the `readings`."""
    missing = readings.shape[2] - packets.shape[2]
    if missing > 0:
        return np.pad(packets, ((0, 0), (0, 0), (0, missing)))
    return packets[..., : readings.shape[2]]


def _laws_of_readings(process: Any) -> list[np.ndarray]:
    """For each sensor, three rows: its noise's deviation, its usual range, and its lag-1 correlation."""
    stationary = first_covariance(process, "wide")
    laws = []
    for sensor in sensors_of(process):
        seen = stationary @ sensor.C.T
        variances = np.einsum("oi,io->o", sensor.C, seen) + 1e-300
        memories = (np.einsum("oi,io->o", sensor.C @ process.A, seen) / variances).clip(0, 1)
        spreads = np.sqrt(variances + sensor.V.diagonal())
        ranges = (
            WILD * sensor.scale * spreads if process.spectral_radius < 1 else np.full(len(spreads), np.inf)
        )
        laws.append(np.array([sensor.scale * np.sqrt(sensor.V.diagonal()), ranges, memories]))
    return laws
