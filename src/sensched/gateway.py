"""Runs a trained scheduler slot by slot, with NumPy and SciPy alone."""

from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.files.schedulers import SCHEDULER_FILE, fingerprint, load_policy, reading_archive, write_archive
from sensched.model.simulator import Observation, advance, first_observation
from sensched.policies.matching import MatchingPolicy

STATE_FORMAT = 1


class Scheduler:
    """Call `schedule` and then `observe` in every slot. A call that is refused changes nothing."""

    def __init__(self, path: Path) -> None:
        self._policy, self._fingerprint = load_policy(path), fingerprint(path)
        self._policy.reset(1, np.random.default_rng(0))
        self.knowledge = self._policy.knowledge
        self._observation = first_observation(self.knowledge)
        self._action: np.ndarray | None = None

    @property
    def holding_times(self) -> list[int]:
        """The slots since each sensor's last packet arrived."""
        return self._observation.holding_times[0].tolist()

    def schedule(self, quality: Any = None) -> list[int]:
        """The sensor, counted from 0, that sends on each channel in this slot.

        A scheduler trained on fading channels needs `quality`, the level of each sensor (a row)
        on each channel (a column).
        """
        self._observation = self._observation._replace(quality=self._checked_quality(quality))
        self._action = self._policy.act(self._observation)
        return self._action[0].tolist()

    def observe(self, acks: Any) -> None:
        """End the slot. `acks` holds one boolean for each channel: whether its packet arrived."""
        channels, outcomes = self.knowledge.channels, _array(acks)
        if outcomes.shape != (channels,):
            raise InputError(f"observe needs {channels} acknowledgements, one for each channel, not {acks!r}")
        if outcomes.dtype != bool and not (outcomes.dtype.kind in "iuf" and np.isin(outcomes, (0, 1)).all()):
            raise InputError(f"acknowledgements must be true or false, not {acks!r}")
        if self._action is None:
            raise InputError("call schedule() before observe() in each slot")
        outcomes = outcomes.astype(bool)[None]
        self._policy.observe(self._observation, self._action, outcomes)
        holding_times = advance(self._observation.holding_times, self._action, outcomes)
        self._observation, self._action = Observation(holding_times, outcomes), None

    def save_state(self, path: str | Path) -> None:
        """Write all that has changed since loading, atomically. Any moment will do."""
        arrays = self._observation._asdict() | {"action": self._action} | self._forecast()
        present = {name: array for name, array in arrays.items() if array is not None}
        write_archive(Path(path), STATE_FORMAT, {"scheduler": self._fingerprint}, present)

    def restore_state(self, path: str | Path) -> None:
        """Go on exactly where `save_state` left off."""
        with reading_archive(Path(path), STATE_FORMAT, "a scheduler's state") as (header, arrays):
            if header["scheduler"] != self._fingerprint:
                raise InputError("this state belongs to another scheduler")
            holding_times, acks, _ = self._observation
            expected = {"holding_times": holding_times, "acks": acks} | self._forecast()
            if any(
                (arrays[name].shape, arrays[name].dtype) != (old.shape, old.dtype)
                for name, old in expected.items()
            ):
                raise InputError("the file is damaged")
        self._forecast().update({name: arrays[name] for name in self._forecast()})
        self._observation = Observation(arrays["holding_times"], arrays["acks"], arrays.get("quality"))
        self._action = arrays.get("action")

    def _forecast(self) -> dict[str, np.ndarray]:
        return self._policy.forecaster.state if isinstance(self._policy, MatchingPolicy) else {}

    def _checked_quality(self, quality: Any) -> np.ndarray | None:
        levels, shape = self.knowledge.levels, (self.knowledge.sensors, self.knowledge.channels)
        if not levels:
            if quality is not None:
                raise InputError("this scheduler was not trained on fading channels, and takes no quality")
            return None
        given = _array(quality)
        if given.shape != shape or given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= levels:
            raise InputError(f"quality must be {shape[0]} x {shape[1]} whole levels from 0 to {levels - 1}")
        return given.astype(np.int16)[None]


def load_scheduler(run: str | Path) -> Scheduler:
    """Load the scheduler from a run folder, or from a copy of its scheduler.npz."""
    path = Path(run).expanduser()
    return Scheduler(path / SCHEDULER_FILE if path.is_dir() else path)


def _array(value: Any) -> np.ndarray:
    """Ragged input becomes an empty array, which the caller's check of the shape refuses."""
    try:
        return np.asarray(value)
    except ValueError:
        return np.empty(0)
