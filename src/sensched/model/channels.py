"""What a channel model provides, and the two-state law that the analyses work with.

Shapes use R rollouts, N sensors, M channels, S hidden states and L quality levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from sensched.checks import InputError
from sensched.moved import moved
from sensched.targets import name_of

__getattr__ = moved(
    GilbertElliott="channels.gilbert_elliott",
    HiddenMarkov="channels.markov",
    Fading="channels.fading",
    Playback="channels.trace",
)

# Unless told otherwise: the fewest slots that are scored, and the longest warm-up on a recording.
MIN_SLOTS, RECORDING_WARMUP = 50_000, 20_000
MIN_BATCHES, MAX_ROLLOUTS = 16, 256


class Channels(Protocol):
    """A model of which transmissions arrive. Inherit from it, and write `count`, `start` and `step`.

    A model is a frozen description: the simulator keeps its state, which is an array. Its random
    draws should not depend on the action, so that one seed gives every policy the same luck.

    Attributes:
        count: M, the number of channels.
        levels: L, or 0 if no quality is reported. If positive, the state is that report: (R, N, M).
        sensors: N if the model describes each sensor, or None if all sensors fare alike.
    """

    count: int = 0
    levels: int = 0
    sensors: int | None = None

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A new episode's state, and the outcomes (R, M) before it. `previous` ended the last one."""

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next state, and which of the transmissions `action` (R, M) arrive.

        An idle channel comes as sensor 0, and its outcome is thrown away.
        """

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


def own_entry(channels: Channels, model: object) -> dict[str, Any]:
    sizes = {"count": channels.count, "levels": channels.levels, "sensors": channels.sensors}
    return {"kind": "own", "class": name_of(model), **sizes}


class Adopted(Channels):
    """Gives a model that does not inherit from `Channels` the protocol's defaults."""

    def __init__(self, model: Any) -> None:
        if missing := [name for name in ("count", "start", "step") if not hasattr(model, name)]:
            raise InputError(f"the channel model {name_of(model)} has no {' and no '.join(missing)}")
        self._model = model
        public = (name for name in dir(model) if not name.startswith("_") and name not in ("start", "step"))
        vars(self).update({name: getattr(model, name) for name in public})

    def start(self, *arguments: Any, **named: Any) -> tuple[np.ndarray, np.ndarray]:
        return self._model.start(*arguments, **named)

    def step(self, *arguments: Any, **named: Any) -> tuple[np.ndarray, np.ndarray]:
        return self._model.step(*arguments, **named)

    def entry(self) -> Any:
        return own_entry(self, self._model)


@dataclass(frozen=True, eq=False)
class TwoState(Channels):
    """Independent links with p = P(loss | last arrived) and q = P(arrival | last lost).

    `p` and `q` are (M,) if all sensors share each channel's fate, and (N, M) for a link for each pair.
    """

    p: np.ndarray
    q: np.ndarray
    round_slots: int | None = None
    """How long this law holds, if not for ever."""

    def __post_init__(self) -> None:
        vars(self).update(count=self.p.shape[-1], sensors=None if self.shared else len(self.p))

    @property
    def shared(self) -> bool:
        return self.p.ndim == 1

    @cached_property
    def memoryless(self) -> bool:
        return bool(np.abs(self.p + self.q - 1).max() < 1e-12)

    @cached_property
    def delivery(self) -> np.ndarray:
        """The stationary chance of arrival. With p = q = 0 any law is stationary; we take a half."""
        return np.divide(self.q, self.p + self.q, out=np.full(self.p.shape, 0.5), where=self.p + self.q > 0)

    def chances(self, acks: np.ndarray) -> np.ndarray:
        """The chance of arrival after the outcomes `acks` (..., M) or (..., N, M)."""
        return np.where(acks, 1 - self.p, self.q)

    def loss_after_loss(self, gap: np.ndarray | int) -> np.ndarray:
        """The chance of a loss `gap` slots after one. A link that never loses has none."""
        return (1 - self.delivery + self.delivery * (1 - self.p - self.q) ** gap).clip(0, 1) * (
            self.delivery < 1
        )

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        state = rng.random((rollouts, *self.p.shape)) < self.delivery
        return state, state if self.shared else np.ones((rollouts, self.count), bool)

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        if not self.shared and self.memoryless:
            return state, rng.random(action.shape) < self.q[action, np.arange(self.count)]
        state = rng.random(state.shape) < self.chances(state)
        return state, state if self.shared else used(state, action)

    def laws(self) -> "Sequence[TwoState]":
        return (self,)

    def chains(self) -> tuple[np.ndarray, np.ndarray]:
        p, q = np.atleast_2d(self.p, self.q)
        transition = np.stack([1 - q, q, p, 1 - p], axis=-1).reshape(*p.shape, 2, 2)
        return transition, np.broadcast_to([1.0, 0.0], (*p.shape, 2))


def training_length(train_fraction: float, length: int) -> int:
    """How much of a recording training may see. The margin keeps 0.7 x 90 from rounding down to 62."""
    return int(train_fraction * length + 1e-9)


def used(links: np.ndarray, action: np.ndarray) -> np.ndarray:
    """(R, M): the entries of `links` (R, N, M) for the pairs in `action`."""
    return links[np.arange(len(action))[:, None], action, np.arange(action.shape[1])]


def stationary(transition: np.ndarray) -> np.ndarray:
    """The long-run law (..., S) of chains (..., S, S) that start in a uniformly drawn state."""
    # Staying put half the time keeps the stationary law and removes any period.
    power = (transition + np.eye(transition.shape[-1])) / 2
    for _ in range(40):
        power = power @ power
        power /= power.sum(-1, keepdims=True)
    return power.mean(-2)


def pick(cumulative: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Invert cumulative distributions, whose states run along the first axis."""
    picked = np.zeros(uniform.shape, np.int16)
    for edge in cumulative[:-1]:
        picked += uniform >= edge
    return picked
