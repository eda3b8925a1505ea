"""Follows the reports and silences of sensors: a Kalman filter, and each sensor's recent history.

Training, scoring and the monitor all run this. Shapes use R rollouts and N sensors.
"""

from typing import NamedTuple

import numpy as np

from sensched.problem.parts.protocol import State
from sensched.problem.robust_estimator import NORMAL_95, NORMAL_SURPRISE, ReadingLimits, RobustEstimator
from sensched.problem.sources.shared import SharedProcess
from sensched.triggers.rule import Triggers
from sensched.triggers.silence import LEAST_LOSS, Truncation, chance_of_lost_report

# Sums of jumps fade by these factors in each slot.
FADINGS = np.array([0.6, 0.9, 0.98])
# In such a sum, no jump counts for more than so many deltas.
LARGEST_JUMP = 3
# The weight of the newest report in a sensor's mean squared surprise, and the most that one counts.
SURPRISE_WEIGHT = 0.15
LARGEST_SURPRISE = 5
# A sensor is silent after so many heartbeats, since one may be lost. Without any, after so many slots.
SILENT_HEARTBEATS = 2
SILENT_SLOTS = 100
# A report that lies within so many deltas of its prediction is never wild.
SLACK = 2
# Estimates may leave the band that silence allows only where reports are lost more often than this.
NOTABLE_LOSS = 0.02
# The filter's record on a sensor fades by this factor at each report. It starts with this much in its favour.
TRUST_FADING = 0.9
FIRST_TRUST = 0.2
SIGNED_FEATURES = 14
FEATURES = 24


class SiteModel(NamedTuple):
    """What a listener knows beside the triggers.

    Attributes:
        model: of a recording, so that its states are the readings, centred and scaled.
        limits, usual_surprise: as for `RobustEstimator`.
        loss: the chance that a report is lost.
    """

    model: SharedProcess
    limits: ReadingLimits
    loss: float
    usual_surprise: float = NORMAL_SURPRISE


class Evidence(NamedTuple):
    """All that estimates are made from, after a slot. The arrays are (R, N), in the sensors' own units.

    Attributes:
        last: the last reading that was taken in, or the mean while there is none.
        is_stale: whether that is no guide: it is too old, or later reports may have been missed.
        held: the reading that stands as it is, since it has just arrived or is suspect. NaN elsewhere.
        filtered, half_widths: the Kalman filter's estimate, and half of its 95% interval. For a sensor
            that is out of touch, both are hedged.
        deltas: the triggers'.
        reach: how many deltas from `last` an estimate may lie.
        trust: from 0 to 1, how well the filter has foreseen which way the sensor's reports would go.
        surprises: as `RobustEstimator.correct` gives them. NaN for a sensor that has not reported.
        features: (R, N, FEATURES), free of units. A mirrored history turns the first SIGNED_FEATURES round.
    """

    last: np.ndarray
    is_stale: np.ndarray
    is_silent: np.ndarray
    is_suspect: np.ndarray
    held: np.ndarray
    filtered: np.ndarray
    half_widths: np.ndarray
    deltas: np.ndarray
    reach: np.ndarray
    trust: np.ndarray
    surprises: np.ndarray
    features: np.ndarray


class ReportListener:
    """Call `step` once in each slot.

    Args:
        triggers: their arrays may be (R, N), with other triggers for each rollout. None stands for sensors
            that report when they like, and whose silence says nothing.
        rollouts: R.

    Attributes:
        estimator: judges the reports, and runs the Kalman filter.
        history: arrays with R rows, by name. `step` replaces them, and never changes one in place.
    """

    def __init__(self, site: SiteModel, triggers: Triggers | None, rollouts: int = 1) -> None:
        model = site.model
        shape = (rollouts, model.sensor_count)
        step_stds = np.sqrt(model.W.diagonal())
        steps = step_stds * [sensor.scale for sensor in model.sensors]
        self._has_triggers = triggers is not None
        self._deltas = np.broadcast_to(triggers.deltas if triggers else steps, shape)
        self._heartbeats = np.broadcast_to(triggers.heartbeats if triggers else 1, shape)
        self._longest_wait = SILENT_HEARTBEATS * self._heartbeats if triggers else SILENT_SLOTS
        self._loss = max(site.loss, LEAST_LOSS)
        self._usual_steps = steps / self._deltas
        self._neighbours = _neighbour_weights(model.W / step_stds / step_stds[:, None])
        self.estimator = RobustEstimator(
            [model], rollouts, site.limits, SLACK * self._deltas, site.usual_surprise
        )
        self._filter = self.estimator.filter
        self.history: State = {
            "last": self._filter.readings()[..., 0],
            "is_current": np.zeros(shape, bool),
            "waits": np.zeros(shape, np.int64),
            "unheard": np.full(shape, self._longest_wait + 1, np.int64),
            "jumps": np.zeros((*shape, 3)),
            "intervals": np.ones((*shape, 2)),
            "faded_jumps": np.zeros((*shape, len(FADINGS))),
            "neighbours_jumps": np.zeros(shape),
            "surprise": np.ones(shape),
            "lost_report": np.zeros(shape),
            "foresight": np.zeros((*shape, 2)),
        }

    def step(self, values: np.ndarray, heard: np.ndarray) -> Evidence:
        """Move on by a slot in which those `values` (R, N) arrived that were `heard` (R, N)."""
        was_suspect = self.estimator.suspect
        leaning = (self._filter.readings()[..., 0] - self.history["last"]) / self._deltas
        self.estimator.predict()
        taken, surprises = heard, np.zeros(heard.shape)
        if heard.any():
            taken, surprises = self.estimator.correct(np.where(heard, values, 0)[..., None], heard)
        self._remember(np.where(taken, values, self.history["last"]), taken, surprises, leaning)
        # A suspect report counts as lost in its own slot. After that, the sensor's band lies elsewhere.
        self._update(is_current=self.history["is_current"] & (taken | ~was_suspect))
        self._update(unheard=np.where(heard, 0, self.history["unheard"] + 1))
        before_silence = self._estimate()
        self._hear_silence(*before_silence)
        return self._evidence(taken, np.where(heard, surprises, np.nan), *before_silence)

    def wait(self, slots: int) -> None:
        """Move on by so many slots without a report. Once all are overdue, the rest takes no time."""
        nobody = np.zeros(self._deltas.shape, bool)
        while slots and self._informative().any():
            self.step(self.history["last"], nobody)
            slots -= 1
        if slots:
            self.estimator.predict(slots)
            self._update(waits=self.history["waits"] + slots, unheard=self.history["unheard"] + slots)
            self._update(faded_jumps=self.history["faded_jumps"] * FADINGS**slots)

    def interrupt(self) -> None:
        """Reports may be missed from now on, so a sensor's last value is unknown until it reports again."""
        self._update(is_current=np.zeros(self._deltas.shape, bool))

    def state_dict(self) -> State:
        """All that changes from slot to slot."""
        return self.history | self.estimator.state_dict()

    def load_state_dict(self, state: State) -> None:
        self.history = {name: state[name] for name in self.history}
        self.estimator.load_state_dict(state)

    def _update(self, **arrays: np.ndarray) -> None:
        self.history = self.history | arrays

    def _estimate(self) -> tuple[np.ndarray, np.ndarray]:
        std = self._filter.uncertainties()[..., 0]
        return self._filter.readings()[..., 0], np.maximum(std, 1e-6 * self._deltas)

    def _remember(
        self, values: np.ndarray, heard: np.ndarray, surprises: np.ndarray, leaning: np.ndarray
    ) -> None:
        """`leaning` is the filter's offset from the last value, a slot ago and in deltas."""
        history = self.history
        waits = history["waits"] + 1
        follows = heard & history["is_current"]
        jumps = np.where(follows, (values - history["last"]) / self._deltas, 0)
        capped = jumps.clip(-LARGEST_JUMP, LARGEST_JUMP)
        squares = np.minimum(surprises, LARGEST_SURPRISE) ** 2
        leaning = leaning.clip(-1, 1)
        foreseen = TRUST_FADING * history["foresight"] + np.dstack([leaning * jumps.clip(-1, 1), leaning**2])
        self._update(
            last=values,
            foresight=np.where(follows[..., None], foreseen, history["foresight"]),
            is_current=history["is_current"] | heard,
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
        return self.history["is_current"] & (self.history["waits"] < self._heartbeats)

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

    def _evidence(self, taken: np.ndarray, surprises: np.ndarray, *before_silence: np.ndarray) -> Evidence:
        history, estimator = self.history, self.estimator
        filtered, std = self._estimate()
        is_silent = history["unheard"] > self._longest_wait
        # A sensor that reports on change stays near its last reading, however suspect that is.
        stays = (estimator.record["offsets"][..., 0] != 0) & ~is_silent & self._has_triggers
        reach = np.where(history["waits"] < self._heartbeats, 1 + (self._loss / NOTABLE_LOSS) ** 2, np.inf)
        # The slope of the jumps on the filter's leaning. It is 1 or more while the model fits.
        products, squares = np.moveaxis(history["foresight"], 2, 0) + FIRST_TRUST
        trust = (products / squares).clip(0, 1)
        unsilenced, unsilenced_std = before_silence
        offsets = (np.dstack([filtered, unsilenced]) - history["last"][..., None]) / self._deltas[..., None]
        limits = np.dstack([reach, 2 * reach])
        held = np.where(taken | stays, estimator.record["last_readings"][..., 0], np.nan)
        half_widths = NORMAL_95 * estimator.widened(std[..., None])[..., 0]
        half_widths = np.fmax(half_widths, np.abs(held - filtered)) * ~taken
        is_stale = ~history["is_current"] | (history["waits"] > self._longest_wait)
        is_out_of_touch = np.isnan(held) & (is_stale if self._has_triggers else is_silent)
        filtered = filtered + estimator.record["offsets"][..., 0] * ~is_silent
        if is_out_of_touch.any():
            filtered, half_widths = np.where(
                is_out_of_touch, self._hedged(filtered, half_widths), (filtered, half_widths)
            )
        return Evidence(
            last=history["last"],
            is_stale=is_stale,
            is_silent=is_silent,
            is_suspect=estimator.suspect,
            held=held,
            filtered=filtered,
            half_widths=half_widths,
            deltas=self._deltas,
            reach=reach,
            trust=trust,
            surprises=surprises,
            features=self._features(trust[..., None] * offsets.clip(-limits, limits), std, unsilenced_std),
        )

    def _hedged(self, filtered: np.ndarray, half_widths: np.ndarray) -> np.ndarray:
        """(2, R, N): the mean of the filter's estimate and the sensor's own, and a width that holds both.

        The model was fitted one slot ahead. Over many, it can be far off and sure of itself.
        """
        history = self.history
        waits = np.where(self.estimator.record["packets"] > 0, history["waits"], np.inf)
        unaided, std = self.estimator.unaided(history["last"], waits)
        apart = np.abs(filtered - unaided) / 2
        return np.stack([(filtered + unaided) / 2, apart + np.maximum(half_widths, NORMAL_95 * std)])

    def _features(self, offsets: np.ndarray, std: np.ndarray, unsilenced_std: np.ndarray) -> np.ndarray:
        """`offsets` (R, N, 2) are the filter's from the last values, with and without this slot's silence."""
        history, deltas = self.history, self._deltas
        jumps, intervals = history["jumps"], history["intervals"]
        waits = np.minimum(history["waits"], 2 * self._heartbeats)
        signed = [
            offsets,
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
        return np.dstack(columns).astype(np.float32)


def _pushed(recent: np.ndarray, newest: np.ndarray, where: np.ndarray) -> np.ndarray:
    """`recent` (R, N, k), with `newest` (R, N) in front and its oldest entry dropped, `where` that holds."""
    return np.where(where[..., None], np.dstack([newest, recent[..., :-1]]), recent)


def _neighbour_weights(correlations: np.ndarray) -> np.ndarray:
    """(N, N): how much each other sensor's jumps say of a sensor. Squaring lets close neighbours prevail."""
    others = correlations - np.eye(len(correlations))
    weights = others * np.abs(others)
    return 3 * weights / (np.abs(weights).sum(1, keepdims=True) + 0.1)
