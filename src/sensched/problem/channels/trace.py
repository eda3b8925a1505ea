"""`channel=trace`: a measured record of arrivals and losses, split for training and testing."""

import base64
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sensched.checks import InputError, choice, number
from sensched.problem.channels.fitting import leaving_chances, transition_counts
from sensched.problem.channels.gilbert_elliott import GilbertElliott
from sensched.problem.channels.protocol import MIN_SLOTS, RECORDING_WARMUP, Channels, Layout, training_length

TRACE_SEGMENT_SLOTS = 20_000


@dataclass(frozen=True, eq=False)
class Playback(Channels):
    """Recorded `outcomes` (slots, M), looped. Episodes carry on in turn.

    Rollouts begin at `starts`, or at random places if there are none.
    """

    outcomes: np.ndarray
    starts: tuple[int, ...] = (0,)

    def __post_init__(self) -> None:
        vars(self).update(count=self.outcomes.shape[1])

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        if previous is not None:
            position = previous
        elif self.starts:
            position = np.resize(self.starts, rollouts)
        else:
            position = rng.integers(len(self.outcomes), size=rollouts)
        # Nothing was lost before the first slot.
        at_first = (position == 0)[:, None]
        return position, self.outcomes[position - 1] | at_first

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        return (state + 1) % len(self.outcomes), self.outcomes[state]

    def scattered(self) -> Channels:
        return replace(self, starts=())


@dataclass(frozen=True, eq=False)
class Trace(Channels):
    """Channels that replay a packet log. Training plays its first part, and scoring the rest.

    Args:
        outcomes: (slots, M), true where a packet arrived.
        names: one for each channel.
        train_fraction: the share of the slots that training may see.
        train_on: "log" replays that part; "fit" draws from the Gilbert-Elliott channels fitted to it.
    """

    outcomes: np.ndarray
    names: tuple[str, ...]
    train_fraction: float = 0.7
    train_on: str = "log"

    def __post_init__(self) -> None:
        number("channel.train_fraction", self.train_fraction, 0, 1, strict=True)
        choice("channel.train_on", self.train_on, ("log", "fit"))
        if min(self.split, len(self.outcomes) - self.split) < 2:
            raise InputError(f"{len(self.outcomes)} slots are too few to split into training and test")
        vars(self).update(count=self.outcomes.shape[1])

    @property
    def split(self) -> int:
        """The first slot of the test part."""
        return training_length(self.train_fraction, len(self.outcomes))

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        return Playback(self.outcomes).start(rollouts, rng, previous)

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        return Playback(self.outcomes).step(state, action, rng)

    def labels(self) -> list[str]:
        return list(self.names)

    def for_training(self) -> Channels:
        head = self.outcomes[: self.split]
        return fit_gilbert_elliott(head) if self.train_on == "fit" else Playback(head)

    def for_evaluation(self, warmup: int, rng: np.random.Generator) -> np.ndarray:
        """`warmup` slots of what training sees, and then the test part."""
        outcomes = self.outcomes[self.split - warmup :].copy()
        # Only a fitted model has a law. Its draws then take the place of the log.
        for fitted in self.for_training().laws():
            acks, _ = fitted.start(1, rng, None)
            for slot in range(warmup):
                acks = rng.random(acks.shape) < fitted.chances(acks)
                outcomes[slot] = acks
        return outcomes

    def test_layout(self, slots: int | None, warmup: int | None, seed: int) -> Layout:
        """Warms up on the training part, so that a baseline that learns has seen what the agent has."""
        warmup = min(RECORDING_WARMUP if warmup is None else warmup, self.split)
        tested = len(self.outcomes) - self.split
        segments = math.ceil(tested / TRACE_SEGMENT_SLOTS)
        repeats = math.ceil((slots or MIN_SLOTS) / tested)
        length = tested // segments
        outcomes = self.for_evaluation(warmup, np.random.default_rng([seed, 2]))
        starts = tuple(segment * length for segment in range(segments))
        playback = Playback(outcomes, starts)
        return Layout(playback, segments * repeats, warmup, length, repeats, independent=False)

    def recordings(self) -> dict[str, np.ndarray]:
        return dict(zip(self.names, self.outcomes.T))

    def entry(self) -> dict[str, Any]:
        return {
            "kind": "trace",
            "names": list(self.names),
            "train_fraction": self.train_fraction,
            "train_on": self.train_on,
            "slots": len(self.outcomes),
            "bits": base64.b64encode(np.packbits(self.outcomes).tobytes()).decode(),
        }


def fit_gilbert_elliott(outcomes: np.ndarray) -> GilbertElliott:
    """Maximum likelihood on (slots, M). A state that a link never showed is left at once."""
    counts = np.array([transition_counts(link) for link in outcomes.T])
    p, q = leaving_chances(counts)
    return GilbertElliott(p, q)
