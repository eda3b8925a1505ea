"""What a channel model provides.

Shapes use R rollouts, N sensors, M channels, S hidden states and L quality levels.
"""

import inspect
from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Protocol

import numpy as np

from sensched.checks import InputError
from sensched.targets import name_of

if TYPE_CHECKING:
    from sensched.problem.channels.two_state import TwoState

# Unless told otherwise: the fewest slots that are scored, and the longest warm-up on a recording.
MIN_SLOTS = 50_000
RECORDING_WARMUP = 20_000
MIN_BATCHES = 16
MAX_ROLLOUTS = 256
# These methods describe what `start` and `step` do.
DESCRIPTIONS = ("again", "laws", "chains", "recordings", "entry")
# These split a recording into the part that is trained on and the part that is scored.
SPLITS = ("for_training", "test_layout")


class Channels(Protocol):
    """A model of which transmissions arrive. Inherit from it, and write `count`, `start` and `step`.

    A model is a frozen description: the simulator keeps its state, which is an array. Its random
    draws should not depend on the action, so that one seed gives every policy the same luck.

    A subclass that changes how another model runs is a model of its own. It is not analysed or saved
    as its parent. If that parent is a recording, it has to split itself for training and scoring:
    a `Trace` or `Survey` with another `step` must also write `for_training` and `test_layout`.

    Attributes:
        count: M, the number of channels.
        levels: L, or 0 if no quality is reported. If positive, the state is that report: (R, N, M).
        sensors: N if the model describes each sensor, or None if all sensors fare alike.
        sees_idle: whether `step` is to be told of a channel on which nobody sends. Set it to True if
            sending changes the model's state, as with a battery, and else to False. A channel can be
            idle under a price, a budget, hopping or lost commands, and a model that sets neither then
            gets a warning. One that sets True takes one step in a slot, so it must not get two
            timeslots of a slot on one channel.
    """

    count: int = 0
    levels: int = 0
    sensors: int | None = None
    sees_idle: bool | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for method in DESCRIPTIONS:
            author = _author(cls, method)
            helpers = set(dir(author)) - set(dir(Channels))
            if _replaces(cls, author, {"start", "step", *helpers}):
                setattr(cls, method, getattr(Channels, method))
        for method in SPLITS:
            if _replaces(cls, _author(cls, method), {"start", "step"}):
                setattr(cls, method, _refuse_to_split)

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A new episode's state, and the outcomes (R, M) before it. `previous` ended the last one."""

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next state, and which of the transmissions `action` (R, M) arrive.

        A channel on which nobody sends comes as -1 if the model `sees_idle`, and else as sensor 0,
        or as the sensor that missed its call. Its outcome is thrown away.
        """

    def again(
        self, before: np.ndarray, after: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Under hopping: which further transmissions (R, M) arrive, in the slot from `before` to `after`.

        By default that slot is drawn once more.
        """
        _, acks = self.step(copy(before), action, rng)
        return acks

    def labels(self) -> list[str]:
        """The channels' names in tables and figures."""
        return [f"channel {channel}" for channel in range(self.count)]

    def sensor_labels(self) -> list[str] | None:
        """The sensors' names, if the model has any."""
        return None

    def for_training(self) -> "Channels":
        """What training plays. A recording gives its first part."""
        return self

    def scattered(self) -> "Channels":
        """The same, but a recording starts each rollout at a random place."""
        return self

    def test_layout(self, slots: int | None, warmup: int | None, seed: int) -> "Layout | None":
        """How a recording is scored. None asks for independent rollouts of the model itself."""
        return None

    def laws(self) -> "Sequence[TwoState]":
        """For stability tests and bounds: the law of each round that is scored, or none if unknown."""
        return ()

    def chains(self) -> tuple[np.ndarray, np.ndarray] | None:
        """For exact costs of tables: each link's `transition` (N or 1, M, S, S) and `loss` (N or 1, M, S)."""
        return None

    def recordings(self) -> dict[str, np.ndarray]:
        """For `analyze`: each measured link's outcomes, by name."""
        return {}

    def entry(self) -> Any:
        """Plain data for scenario.json. A user's own model leaves its name, which is never imported."""
        return own_entry(self, self)


class Layout(NamedTuple):
    """`rollouts` of `channels`, each with `warmup` unscored slots and then `length` scored ones."""

    channels: Channels
    rollouts: int
    warmup: int
    length: int
    repeats: int = 1
    """How many rollouts replay each part of a log."""
    independent: bool = True
    """Whether the rollouts are separate evidence. Replays of one log are not."""


def _author(model: type, method: str) -> type:
    """The class from which `model` has this method."""
    return next(parent for parent in model.__mro__ if method in vars(parent))


def _replaces(model: type, parent: type, names: set[str]) -> bool:
    """Whether `parent` has written any of these methods, and `model` runs another."""
    for name in names:
        method = inspect.getattr_static(parent, name, None)
        is_written = inspect.isfunction(method) and method is not getattr(Channels, name, None)
        if is_written and not name.startswith("__") and getattr(model, name) is not method:
            return True
    return False


def _refuse_to_split(model: Channels, *_: Any) -> NoReturn:
    raise InputError(
        f"{type(model).__name__} changes how a recording is played, so it must also say which part is "
        "trained on and which is scored: write its for_training and test_layout"
    )


def own_entry(channels: Channels, model: object) -> dict[str, Any]:
    """What a file keeps of a user's `model`: its name, and the sizes of the `channels` that run it."""
    return {
        "kind": "own",
        "class": name_of(model),
        "count": channels.count,
        "levels": channels.levels,
        "sensors": channels.sensors,
    }


def training_length(train_fraction: float, length: int) -> int:
    """How much of a recording training may see. The margin keeps 0.7 x 90 from rounding down to 62."""
    return int(train_fraction * length + 1e-9)


def used(links: np.ndarray, action: np.ndarray) -> np.ndarray:
    """(R, M): the entries of `links` (R, N, M) for the pairs in `action`."""
    return links[np.arange(len(action))[:, None], action, np.arange(action.shape[1])]
