"""Runs a trained scheduler slot by slot, with NumPy and SciPy alone."""

from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, number, whole
from sensched.deploy.readings import Readings
from sensched.problem.observation import Observation
from sensched.problem.parts.protocol import Outcome, State, is_like
from sensched.problem.radio import IDLE
from sensched.scheduling.protocol import Policy
from sensched.storage.scheduler_file import (
    SCHEDULER_FILE,
    fingerprint,
    load_policy,
    reading_archive,
    recording_facts,
    write_archive,
)
from sensched.storage.versions import FORMATS, upgraded

STATE_FORMAT = FORMATS["state"]
MOST_SKIPPED = 1_000_000


class Scheduler:
    """A trained scheduler at a gateway. Call `schedule` and then `observe` in every slot.

    If it was trained with `radio.delay=d`, `schedule` may run d calls ahead of that. The slots that are
    scheduled and not yet observed are *open*. Under hopping, read "timeslot" for "channel" below.

    A call that is refused raises `InputError` and changes nothing.

    Args:
        path: a run folder, or a copy of its scheduler.npz.

    Attributes:
        knowledge: the processes, the radio and the number of channels that it was trained for.
        slot_seconds: the length of a slot, if it was trained on a recording with times, and else None.
    """

    _state: State
    _observation: Observation

    def __init__(self, path: str | Path) -> None:
        file = Path(path).expanduser()
        if file.is_dir():
            file = file / SCHEDULER_FILE
        policy = load_policy(file)
        self._file = file.absolute()
        self._fingerprint = fingerprint(file)
        self.knowledge = policy.knowledge
        self._policy = policy.for_gateway()
        self._policy.reset(1, np.random.default_rng(0))
        self._pipeline = self.knowledge.pipeline
        self._enter(self._pipeline.start(1))
        # The state holds up to d open slots as pending. This is the newest, if there is one more.
        self._action: Any = None
        self.slot_seconds, limits = recording_facts(file)
        self._readings = Readings(self.knowledge.processes, limits)
        self._start = {name: array.copy() for name, array in self._arrays().items()}

    def fresh_policy(self) -> Policy:
        """The policy in its file, as it was trained. Scoring that leaves this gateway as it is."""
        if not self._file.is_file() or fingerprint(self._file) != self._fingerprint:
            raise InputError(f"{self._file} has changed or gone since this scheduler was loaded from it")
        return load_policy(self._file)

    @property
    def holding_times(self) -> list[int]:
        """The slots since each sensor's last packet arrived."""
        return self._observation.holding_times[0].tolist()

    @property
    def open_slots(self) -> int:
        """How many slots have been scheduled and not yet observed."""
        return self._observation.open_slots + (self._action is not None)

    @property
    def channels(self) -> list[str] | None:
        """Under hopping, the name of the channel that each of the next schedule's timeslots will use."""
        hops = self.knowledge.hops
        if hops is None:
            return None
        # Without a delay, the next schedule decides an open slot again.
        ahead = self.open_slots if self.knowledge.radio.delay else 0
        [channels] = hops.channels(hops.later(self._observation.phase, ahead))
        return [hops.names[channel] for channel in channels]

    @property
    def silent(self) -> list[int]:
        """The sensors that seem to have failed.

        They are only probed now and then, until one of their packets arrives.
        """
        return np.flatnonzero(self._policy.dispatcher.detector.failed[0]).tolist()

    @property
    def estimates(self) -> list[Any]:
        """What each sensor reads now, in its own units, judged by the readings that `observe` was given.

        An entry is a number, or a list if that sensor reads several.
        """
        return self._readings.estimates()

    @property
    def uncertainties(self) -> list[Any]:
        """The standard deviation of each estimate's error: the model's, or more if packets have surprised."""
        return self._readings.uncertainties()

    @property
    def suspect(self) -> list[int]:
        """The sensors whose last reading was wild, or which are stuck. They move no other estimate."""
        return self._readings.suspect()

    @property
    def needs_refit(self) -> bool:
        """Whether the errors have stayed well above the expected ones. A warning says so too."""
        return self._readings.needs_refit()

    def schedule(self, quality: Any = None, asn: int | None = None) -> list[Any]:
        """The sensor, counted from 0, that sends on each channel in the next slot that is not yet open.

        Under a price or a budget, None leaves a channel idle. Without a delay, a second call decides
        the same slot again.

        Args:
            quality: for a scheduler trained on fading channels, the level of each sensor (a row) on each
                channel (a column).
            asn: under hopping, the number of that slot's first timeslot, as the network counts it.
                Without it the count starts from 0. It can jump only while no slot is open.
        """
        delay = self.knowledge.radio.delay
        if delay and self._action is not None:
            raise InputError(f"{delay + 1} slots are open, the most for radio.delay={delay}: call observe()")
        state, seen = self._state, self._observation
        if asn is not None:
            state = state | {"phase": self._oldest_phase(asn)}
            seen = self._pipeline.observation(state)
        if quality is not None or self.knowledge.levels:
            seen = seen._replace(quality=self._checked_quality(quality))
        action = self._pipeline.restrict(state, self._policy.act(seen))
        if seen.open_slots < delay:
            self._enter(self._pipeline.decide(state, action))
        else:
            self._state, self._observation, self._action = state, seen, action
        return [None if sensor == IDLE else sensor for sensor in action[0].tolist()]

    def observe(self, acks: Any, readings: Any = None) -> None:
        """End the oldest open slot.

        Both arguments have an entry for each channel. Those of an idle one are ignored.

        Args:
            acks: whether the channel's packet arrived.
            readings: what it held, or None if it was lost. Only the `estimates` need them. A packet holds
                the sensor's reading or, if it sends estimates, its estimate of the state.
        """
        calls = self._pipeline.route(self._state, self._action).sensors if self.open_slots else None
        checked_acks = self._checked_acks(acks, calls)
        if calls is None:
            raise InputError("call schedule() before observe() in each slot")
        outcome = Outcome.acknowledged(calls, checked_acks)
        self._readings.step(self._readings.checked(readings, calls[0], outcome.arrived[0]))
        self._policy.observe(self._observation, calls, outcome.arrived)
        state = self._state if self._action is None else self._pipeline.decide(self._state, self._action)
        self._enter(self._pipeline.advance(state, outcome))
        self._action = None

    def skip(self, slots: int) -> None:
        """Let so many slots pass in which nobody was called, as while the gateway was down."""
        number("slots", whole("slots", slots, 0), 0, MOST_SKIPPED)
        if self.open_slots:
            raise InputError("observe the open slots before you skip any")
        idle = np.full((1, self.knowledge.channels), IDLE)
        outcome = Outcome.acknowledged(idle, np.zeros(idle.shape, bool))
        state = self._state
        for _ in range(int(slots)):
            state = self._pipeline.advance(self._pipeline.decide(state, idle), outcome)
            self._readings.step({})
        self._enter(state)

    def save_state(self, path: str | Path) -> None:
        """Write all that has changed since loading to `path`, atomically. Any moment will do."""
        write_archive(Path(path), STATE_FORMAT, {"scheduler": self._fingerprint}, self._arrays())

    def restore_state(self, path: str | Path) -> None:
        """Go on exactly where `save_state(path)` left off."""
        arrays, self._readings = self._read_state(Path(path))
        self._policy.dispatcher.load_state_dict(arrays)
        self._enter(self._pipeline.state_in(arrays), arrays.get("quality"))
        self._action = arrays.get("action")

    def _enter(self, state: State, quality: np.ndarray | None = None) -> None:
        self._state = state
        self._observation = self._pipeline.observation(state, quality)

    def _oldest_phase(self, asn: int) -> np.ndarray:
        """The phase of the oldest open slot, if the slot to be scheduled begins with this timeslot."""
        hops = self.knowledge.hops
        if hops is None:
            raise InputError("this scheduler was not trained with radio.hopping, and takes no asn")
        phase = np.array([whole("asn", asn, 0) % len(hops.sequence)])
        open_slots = self._observation.open_slots
        oldest = hops.later(phase, -open_slots)
        if open_slots and oldest != self._observation.phase:
            raise InputError(
                f"asn={asn} does not follow the open slots: observe those before you leave any out"
            )
        return oldest

    def _arrays(self) -> dict[str, np.ndarray]:
        """All that changes from slot to slot."""
        arrays = self._observation.arrays()
        arrays.update(self._policy.dispatcher.state_dict())
        arrays.update(self._readings.arrays())
        if self._action is not None:
            arrays["action"] = self._action
        return arrays

    def _read_state(self, path: Path) -> tuple[dict[str, np.ndarray], Readings]:
        """The arrays of a state file and its estimates, if they fit this scheduler."""
        with reading_archive(path, STATE_FORMAT, "a scheduler's state") as (header, stored):
            if header["scheduler"] != self._fingerprint:
                raise InputError("this state belongs to another scheduler")
            arrays = upgraded("state", header | {"arrays": stored}, start=self._start)["arrays"]
            others = self._start.keys() - self._state.keys()
            others_fit = all(is_like(arrays[name], self._start[name]) for name in others)
            if not (others_fit and self._pipeline.fits(arrays)):
                raise InputError("the file is damaged")
            return arrays, self._readings.restored(arrays)

    def _checked_acks(self, acks: Any, sent: np.ndarray | None) -> np.ndarray:
        channels = self.knowledge.channels
        outcomes = _array(acks)
        if outcomes.shape != (channels,):
            raise InputError(f"observe needs {channels} acknowledgements, one for each channel, not {acks!r}")
        if outcomes.dtype == object and sent is not None:
            # An idle channel's entry may be anything, such as None.
            outcomes = _array(np.where(sent[0] == IDLE, False, outcomes).tolist())
        zero_or_one = outcomes.dtype.kind in "iuf" and np.isin(outcomes, (0, 1)).all()
        if outcomes.dtype != bool and not zero_or_one:
            raise InputError(f"acknowledgements must be true or false, not {acks!r}")
        return outcomes.astype(bool)[None]

    def _checked_quality(self, quality: Any) -> np.ndarray:
        levels = self.knowledge.levels
        shape = (self.knowledge.sensors, self.knowledge.channels)
        if not levels:
            hint = "" if self.knowledge.hops is None else "; a timeslot's number is given as asn=NUMBER"
            raise InputError(f"this scheduler was not trained on fading channels, and takes no quality{hint}")
        given = _array(quality)
        if given.shape != shape or given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= levels:
            raise InputError(f"quality must be {shape[0]} x {shape[1]} whole levels from 0 to {levels - 1}")
        return given.astype(np.int16)[None]


def load_scheduler(run: str | Path) -> Scheduler:
    """Open a trained scheduler for a gateway.

    Args:
        run: a run folder, or a copy of its scheduler.npz.

    Returns:
        A `Scheduler` in its first slot.
    """
    return Scheduler(run)


def _array(value: Any) -> np.ndarray:
    """Ragged input becomes an empty array, which the caller's check of the shape refuses."""
    try:
        return np.asarray(value)
    except ValueError:
        return np.empty(0)
