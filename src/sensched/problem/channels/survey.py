"""`channel=survey`: replays the delivery ratios of a site survey, round by round."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sensched import compat, limits
from sensched.checks import InputError, number, probabilities
from sensched.problem.channels.protocol import (
    MAX_ROLLOUTS,
    MIN_BATCHES,
    RECORDING_WARMUP,
    Channels,
    Layout,
    training_length,
)
from sensched.problem.channels.two_state import TwoState

SCORED_SLOTS = 100_000


@dataclass(frozen=True, eq=False)
class Rounds(Channels):
    """Links whose chances `success` (rounds, N, M) each hold for `slots`, looped. Episodes carry on in turn.

    Rollouts begin at the slot `first`, or at random places if it is None.
    """

    success: np.ndarray
    slots: int
    first: int | None = 0

    def __post_init__(self) -> None:
        vars(self).update(sensors=self.success.shape[1], count=self.success.shape[2])

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        position = previous
        if position is None:
            anywhere = rng.integers(len(self.success) * self.slots, size=rollouts)
            position = anywhere if self.first is None else np.full(rollouts, self.first)
        return position, np.ones((rollouts, self.count), bool)

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        rounds = state[:, None] // self.slots
        acks = rng.random(action.shape) < self.success[rounds, action, np.arange(self.count)]
        return (state + 1) % (len(self.success) * self.slots), acks

    def scattered(self) -> Channels:
        return replace(self, first=None)

    def laws(self) -> Sequence[TwoState]:
        return [TwoState(1 - success, success, self.slots) for success in self.success]


@dataclass(frozen=True, eq=False)
class Survey(Channels):
    """Links that replay a site survey. Training plays its first rounds, and scoring the rest.

    Args:
        success: (rounds, N, M), the delivery ratio of each link in each round.
        nodes: each sensor's name in the survey.
        names: each channel's name in the survey.
        slots_per_round: how long each round's ratios hold.
        train_fraction: the share of the rounds that training may see.
        downlink: (N, M), the mean delivery ratio from the gateway to each sensor, if it was measured.
            It changes no cost, so a scenario's file and digest leave it out.
    """

    success: np.ndarray
    nodes: tuple[str, ...]
    names: tuple[str, ...]
    slots_per_round: int = 1000
    train_fraction: float = 0.7
    downlink: np.ndarray | None = None

    def __post_init__(self) -> None:
        success = probabilities("success", self.success)
        if success.shape[1:] != (len(self.nodes), len(self.names)):
            raise InputError("success must have the shape (rounds, nodes, names)")
        if self.downlink is not None:
            vars(self).update(downlink=probabilities("downlink", self.downlink))
            if self.downlink.shape != success.shape[1:]:
                raise InputError("downlink must have the shape (nodes, names)")
        slots = limits.size("channel.slots_per_round", self.slots_per_round)
        vars(self).update(success=success, slots_per_round=slots)
        vars(self).update(sensors=len(self.nodes), count=len(self.names))
        number("channel.train_fraction", self.train_fraction, 0, 1, strict=True)
        if not 0 < self.split < len(success):
            raise InputError(
                f"with channel.train_fraction={self.train_fraction:g}, its {len(success)} "
                "round(s) cannot be split into training and test; "
                "for one round, give its ratios to channel=links"
            )

    @property
    def split(self) -> int:
        """The first round of the test part."""
        return training_length(self.train_fraction, len(self.success))

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._rounds(slice(None)).start(rollouts, rng, previous)

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._rounds(slice(None)).step(state, action, rng)

    def labels(self) -> list[str]:
        return [f"channel {name}" for name in self.names]

    def sensor_labels(self) -> list[str]:
        return [f"node {node}" for node in self.nodes]

    def for_training(self) -> Channels:
        return self._rounds(slice(self.split))

    def test_layout(self, slots: int | None, warmup: int | None, seed: int) -> Layout:
        """Each rollout warms up on the end of the training part, and then plays the whole test part."""
        begins = self.split * self.slots_per_round
        warmup = min(RECORDING_WARMUP if warmup is None else warmup, begins)
        length = len(self.success) * self.slots_per_round - begins
        needed = math.ceil((slots or SCORED_SLOTS) / length)
        rollouts = int(np.clip(needed, MIN_BATCHES, 16 * MAX_ROLLOUTS))
        skipped, first = divmod(begins - warmup, self.slots_per_round)
        rounds = Rounds(self.success[skipped:], self.slots_per_round, first)
        return Layout(rounds, rollouts, warmup, length)

    def laws(self) -> Sequence[TwoState]:
        return self._rounds(slice(self.split, None)).laws()

    def entry(self) -> dict[str, Any]:
        return {
            "kind": "survey",
            "success": self.success,
            "nodes": self.nodes,
            "names": self.names,
            "slots_per_round": self.slots_per_round,
            "train_fraction": self.train_fraction,
        }

    def _rounds(self, which: slice) -> Rounds:
        return Rounds(self.success[which], self.slots_per_round)

    read = compat.OldMember("old_readers.survey_from_file", classmethod)
