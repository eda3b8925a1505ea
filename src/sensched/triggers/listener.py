"""Follows the reports and silences of sensors: a Kalman filter, and each sensor's recent history.

Training, scoring and the monitor all run this. Shapes use R rollouts and N sensors.
"""

from typing import NamedTuple

import numpy as np

from sensched.problem.joint_estimator import JointEstimator
from sensched.problem.parts.protocol import State
from sensched.problem.sources.shared import SharedProcess
from sensched.triggers.rule import Triggers
from sensched.triggers.silence import LEAST_LOSS, Truncation, chance_of_lost_report

# Sums of jumps fade by these factors in each slot.
FADINGS = np.array([0.6, 0.9, 0.98])
# In such a sum, no jump counts for more than so many deltas.
LARGEST_JUMP = 3
# The weight of the newest report in a sensor's mean squared surprise, and the most that one counts.
SURPRISE_WEIGHT = 0.15
LARGEST_SURPRISE = 25
# After so many heartbeats without a report, the last one is no guide, and the filter answers alone.
STALE_HEARTBEATS = 4
SIGNED_FEATURES = 14
FEATURES = 24


class Evidence(NamedTuple):
    """All that estimates are made from, after a slot. The arrays are (R, N), in the sensors' own units.

    Attributes:
        last: the last reading that arrived, or the mean while none has.
        is_fresh: whether it arrived in this slot.
        is_stale: whether it is too old to go by, or there is none.
        filtered, std: the Kalman filter's estimate, and the standard deviation of its error.
        deltas: the triggers'.
        features: (R, N, FEATURES), free of units. A mirrored history turns the first SIGNED_FEATURES round.
    """

    last: np.ndarray
    is_fresh: np.ndarray
    is_stale: np.ndarray
    filtered: np.ndarray
    std: np.ndarray
    deltas: np.ndarray
    features: np.ndarray


class Listener:
    """Call `step` once in each slot.

    Args:
        model: of a recording, so that its states are the readings, centred and scaled.
        triggers: their arrays may be (R, N), with other triggers for each rollout.
        loss: the chance that a report is lost.
        rollouts: R.

    Attributes:
        history: arrays with R rows, by name. `step` replaces them, and never changes one in place.
    """

    def __init__(self, model: SharedProcess, triggers: Triggers, loss: float, rollouts: int = 1) -> None:
        shape = (rollouts, model.sensor_count)
        self._filter = JointEstimator([model], rollouts)
        self._deltas = np.broadcast_to(triggers.deltas, shape)
        self._heartbeats = np.broadcast_to(triggers.heartbeats, shape)
        self._loss = max(loss, LEAST_LOSS)
        step_stds = np.sqrt(model.W.diagonal())
        self._usual_steps = step_stds * [sensor.scale for sensor in model.sensors] / self._deltas
        self._neighbours = _neighbour_weights(model.W / step_stds / step_stds[:, None])
        self.history: State = {
            "last": self._filter.readings()[..., 0],
            "was_heard": np.zeros(shape, bool),
            "waits": np.zeros(shape, np.int64),
            "jumps": np.zeros((*shape, 3)),
            "intervals": np.ones((*shape, 2)),
            "faded_jumps": np.zeros((*shape, len(FADINGS))),
            "neighbours_jumps": np.zeros(shape),
            "surprise": np.ones(shape),
            "lost_report": np.zeros(shape),
        }

    def step(self, values: np.ndarray, heard: np.ndarray) -> Evidence:
        """Move on by a slot in which those `values` (R, N) arrived that were `heard` (R, N)."""
        values = np.where(heard, values, self.history["last"])
        self._filter.predict()
        predicted, std = self._estimate()
        self._remember(values, heard, surprises=(values - predicted) / std)
        if heard.any():
            self._filter.correct(values[..., None], heard)
        before_silence = self._estimate()
        self._hear_silence(*before_silence)
        return self._evidence(heard, *before_silence)

    def wait(self, slots: int) -> None:
        """Move on by so many slots without a report. Once all are overdue, the rest takes no time."""
        nobody = np.zeros(self._deltas.shape, bool)
        while slots and self._informative().any():
            self.step(self.history["last"], nobody)
            slots -= 1
        if slots:
            self._filter.skip(slots)
            self._update(waits=self.history["waits"] + slots)
            self._update(faded_jumps=self.history["faded_jumps"] * FADINGS**slots)

    def state_dict(self) -> State:
        """All that changes from slot to slot."""
        return self.history | {"states": self._filter.states, "covariances": self._filter.covariances}

    def load_state_dict(self, state: State) -> None:
        self.history = {name: state[name] for name in self.history}
        self._filter.states = state["states"]
        self._filter.covariances = state["covariances"]

    def _update(self, **arrays: np.ndarray) -> None:
        self.history = self.history | arrays

    def _estimate(self) -> tuple[np.ndarray, np.ndarray]:
        std = self._filter.uncertainties()[..., 0]
        return self._filter.readings()[..., 0], np.maximum(std, 1e-6 * self._deltas)

    def _remember(self, values: np.ndarray, heard: np.ndarray, surprises: np.ndarray) -> None:
        """`surprises` are the reports' distances from the filter's prediction, in standard deviations."""
        history = self.history
        waits = history["waits"] + 1
        follows = heard & history["was_heard"]
        jumps = np.where(follows, (values - history["last"]) / self._deltas, 0)
        capped = jumps.clip(-LARGEST_JUMP, LARGEST_JUMP)
        squares = np.minimum(surprises**2, LARGEST_SURPRISE)
        self._update(
            last=values,
            was_heard=history["was_heard"] | heard,
            waits=np.where(heard, 0, waits),
            jumps=_pushed(history["jumps"], jumps, heard),
            intervals=_pushed(history["intervals"], np.minimum(waits, self._heartbeats), heard),
            faded_jumps=history["faded_jumps"] * FADINGS + capped[..., None],
            neighbours_jumps=np.where(heard, 0, history["neighbours_jumps"] + capped @ self._neighbours.T),
            surprise=history["surprise"] + follows * SURPRISE_WEIGHT * (squares - history["surprise"]),
            lost_report=np.where(heard, 0, history["lost_report"]),
        )

    def _informative(self) -> np.ndarray:
        """(R, N): the sensors whose silence is evidence. An overdue one has lost a report, or failed."""
        return self.history["was_heard"] & (self.history["waits"] < self._heartbeats)

    def _hear_silence(self, mean: np.ndarray, std: np.ndarray) -> None:
        """Each silence becomes a noisy measurement, which alone would give the truncated normal's moments."""
        last, lost = self.history["last"], self.history["lost_report"]
        silent = self._informative() & (self.history["waits"] > 0)
        if not silent.any():
            return
        low, high = ((last + side * self._deltas - mean) / std for side in (-1, 1))
        truncation = Truncation.to(low, high, outside=self._loss + (1 - self._loss) * lost)
        value, noise = truncation.as_measurement()
        self._filter.correct_noisy(mean + std * value, np.where(silent, std**2 * noise, np.inf))
        later = chance_of_lost_report(lost, truncation.inside, self._loss)
        self._update(lost_report=np.where(silent, later, lost))

    def _evidence(self, heard: np.ndarray, unsilenced: np.ndarray, unsilenced_std: np.ndarray) -> Evidence:
        history, deltas = self.history, self._deltas
        last, jumps, intervals = history["last"], history["jumps"], history["intervals"]
        filtered, std = self._estimate()
        waits = np.minimum(history["waits"], 2 * self._heartbeats)
        signed = [
            (filtered - last) / deltas,
            (unsilenced - last) / deltas,
            jumps,
            jumps[..., :2] / intervals * waits[..., None],  # How far the last two slopes would have led.
            history["faded_jumps"],
            self._neighbours @ history["faded_jumps"],
            history["neighbours_jumps"],
        ]
        sizes = [1 + waits, intervals, unsilenced_std / deltas, history["surprise"], self._usual_steps]
        sizes = [*sizes, np.abs(jumps[..., 0])]
        shares = [np.minimum(std / deltas, 5), waits / self._heartbeats, history["lost_report"]]
        columns = [np.arcsinh(np.dstack(signed)), np.log(np.dstack(sizes) + 0.02), *shares]
        is_stale = ~history["was_heard"] | (history["waits"] > STALE_HEARTBEATS * self._heartbeats)
        return Evidence(last, heard, is_stale, filtered, std, deltas, np.dstack(columns).astype(np.float32))


def _pushed(recent: np.ndarray, newest: np.ndarray, where: np.ndarray) -> np.ndarray:
    """`recent` (R, N, k), with `newest` (R, N) in front and its oldest entry dropped, `where` that holds."""
    return np.where(where[..., None], np.dstack([newest, recent[..., :-1]]), recent)


def _neighbour_weights(correlations: np.ndarray) -> np.ndarray:
    """(N, N): how much each other sensor's jumps say of a sensor. Squaring lets close neighbours prevail."""
    others = correlations - np.eye(len(correlations))
    weights = others * np.abs(others)
    return 3 * weights / (np.abs(weights).sum(1, keepdims=True) + 0.1)
