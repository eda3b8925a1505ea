"""Runs a trained scheduler slot by slot, with NumPy and SciPy alone."""

from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.deploy.readings import Readings
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.problem.simulator import first_observation, next_observation
from sensched.storage.scheduler_file import (
    SCHEDULER_FILE,
    fingerprint,
    load_policy,
    reading_archive,
    write_archive,
)
from sensched.storage.versions import FORMATS, upgraded

STATE_FORMAT = FORMATS["state"]


class Scheduler:
    """A trained scheduler at a gateway. Call `schedule` and then `observe` in every slot.

    A call that is refused raises `InputError` and changes nothing.

    Args:
        path: a run folder, or a copy of its scheduler.npz.

    Attributes:
        knowledge: the processes, the radio and the number of channels that it was trained for.
    """

    def __init__(self, path: str | Path) -> None:
        file = Path(path).expanduser()
        if file.is_dir():
            file = file / SCHEDULER_FILE
        policy = load_policy(file)
        self._fingerprint = fingerprint(file)
        self.knowledge = policy.knowledge
        self._policy = policy.for_gateway()
        self._policy.reset(1, np.random.default_rng(0))
        self._observation = first_observation(self.knowledge)
        self._action: np.ndarray | None = None
        self._readings = Readings(self.knowledge.processes)
        # Levels are left out, because they come anew with each slot.
        self._start = {name: array.copy() for name, array in self._arrays().items() if name != "quality"}

    @property
    def holding_times(self) -> list[int]:
        """The slots since each sensor's last packet arrived."""
        return self._observation.holding_times[0].tolist()

    @property
    def silent(self) -> list[int]:
        """The sensors that seem dead.

        They are only probed now and then, until one of their packets arrives.
        """
        return np.flatnonzero(self._policy.dispatcher.watch.silent[0]).tolist()

    @property
    def estimates(self) -> list[Any]:
        """What each sensor reads now, in its own units, judged by the readings that `observe` was given.

        An entry is a number, or a list if that sensor reads several.
        """
        return self._readings.estimates()

    @property
    def uncertainties(self) -> list[Any]:
        """The standard deviation that the model gives the error of each of the `estimates`."""
        return self._readings.uncertainties()

    def schedule(self, quality: Any = None) -> list[Any]:
        """The sensor, counted from 0, that sends on each channel in this slot.

        Under a price or a budget, None leaves a channel idle. A scheduler trained on fading channels
        needs `quality`, the level of each sensor (a row) on each channel (a column).
        """
        if quality is not None or self.knowledge.levels:
            self._observation = self._observation._replace(quality=self._checked_quality(quality))
        wanted = self._policy.act(self._observation)
        self._action = self.knowledge.radio.permitted(wanted, self._observation.credit)
        return [None if sensor == IDLE else sensor for sensor in self._action[0].tolist()]

    def observe(self, acks: Any, readings: Any = None) -> None:
        """End the slot. Both arguments have an entry for each channel. Those of an idle one are ignored.

        Args:
            acks: whether the channel's packet arrived.
            readings: what it held, or None if it was lost. Only the `estimates` need them. A packet holds
                the sensor's reading or, if it sends estimates, its estimate of the state.
        """
        outcomes = self._checked_acks(acks)
        if self._action is None:
            raise InputError("call schedule() before observe() in each slot")
        outcomes &= self._action != IDLE
        self._readings.step(self._readings.checked(readings, self._action[0], outcomes[0]))
        self._policy.observe(self._observation, self._action, outcomes)
        self._observation = next_observation(self.knowledge, self._observation, self._action, outcomes, None)
        self._action = None

    def save_state(self, path: str | Path) -> None:
        """Write all that has changed since loading to `path`, atomically. Any moment will do."""
        write_archive(Path(path), STATE_FORMAT, {"scheduler": self._fingerprint}, self._arrays())

    def restore_state(self, path: str | Path) -> None:
        """Go on exactly where `save_state(path)` left off."""
        arrays, self._readings = self._read_state(Path(path))
        self._policy.dispatcher.load_state_dict(arrays)
        seen = {name: arrays[name] for name in self._observation.arrays() if name != "quality"}
        self._observation = Observation(quality=arrays.get("quality"), **seen)
        self._action = arrays.get("action")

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
            for name, first in self._start.items():
                if arrays[name].shape != first.shape or arrays[name].dtype != first.dtype:
                    raise InputError("the file is damaged")
            return arrays, self._readings.restored(arrays)

    def _checked_acks(self, acks: Any) -> np.ndarray:
        channels = self.knowledge.channels
        outcomes = _array(acks)
        if outcomes.shape != (channels,):
            raise InputError(f"observe needs {channels} acknowledgements, one for each channel, not {acks!r}")
        if outcomes.dtype == object and self._action is not None:
            # An idle channel's entry may be anything, such as None.
            outcomes = _array(np.where(self._action[0] == IDLE, False, outcomes).tolist())
        zero_or_one = outcomes.dtype.kind in "iuf" and np.isin(outcomes, (0, 1)).all()
        if outcomes.dtype != bool and not zero_or_one:
            raise InputError(f"acknowledgements must be true or false, not {acks!r}")
        return outcomes.astype(bool)[None]

    def _checked_quality(self, quality: Any) -> np.ndarray:
        levels = self.knowledge.levels
        shape = (self.knowledge.sensors, self.knowledge.channels)
        if not levels:
            raise InputError("this scheduler was not trained on fading channels, and takes no quality")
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
