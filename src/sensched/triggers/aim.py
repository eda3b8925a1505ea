"""From an aim to triggers, by way of the replays that the estimator trains on. N is the number of sensors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sensched.agents.numpy_layers import Layers
from sensched.checks import InputError, number
from sensched.problem.sources.recording import Recording
from sensched.triggers import choosing
from sensched.triggers.estimator import predictions, weight_after, with_mirror
from sensched.triggers.replays import HELD_OUT, Examples
from sensched.triggers.rule import RetryingLink, Triggers

LONGEST_HEARTBEAT = 1000
# The output says so if the triggers send under this share of the packets that they may.
UNUSED = 0.8
LOW_WEIGHT = 0.8
# The network takes so many examples at a time.
CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class Aim:
    """What the user has asked of the triggers. It sees the training part of the recording alone.

    Attributes:
        training: (slots, N), the readings of that part.
        scales: (N,), their standard deviations.
        heartbeat: its length, in mean intervals between two reports.
        tolerances: (N,), or None if the aim is a number of packets.
        choices: the triggers that training tries. With several, the estimator learns all levels of traffic.
        usual: the place among them of those that meet the aim, or else whose deltas are the tolerances.
    """

    training: np.ndarray
    scales: np.ndarray
    heartbeat: float
    tolerances: np.ndarray | None
    choices: list[Triggers]
    usual: int

    @classmethod
    def of(
        cls, recording: Recording, link: RetryingLink, packets: Any, tolerance: Any, heartbeat: Any
    ) -> Self:
        """For the settings of these names. An aim that cannot be met is refused."""
        if packets is not None and tolerance is not None:
            raise InputError("give one aim: triggers.packets or triggers.tolerance")
        training, scales, names = (
            recording.training,
            recording.scales,
            recording.sensor_names,
        )
        heartbeat = number("triggers.heartbeat", heartbeat, 1, LONGEST_HEARTBEAT)
        if tolerance is None:
            rate = choosing.checked_packets(packets, training, link) / link.packets
            triggers = choosing.for_rate(training, scales, rate, heartbeat)
            choices = [choosing.scaled(triggers, one, training) for one in choosing.PACKET_MULTIPLES]
            return cls(training, scales, heartbeat, None, choices, choosing.PACKET_MULTIPLES.index(1))
        tolerances = choosing.checked_tolerances(tolerance, names)
        choosing.check_reachable(tolerances, training, link, names)
        choices = [
            choosing.for_deltas(training, one * tolerances, heartbeat) for one in choosing.TOLERANCE_MULTIPLES
        ]
        return cls(training, scales, heartbeat, tolerances, choices, choosing.TOLERANCE_MULTIPLES.index(1))

    @cached_property
    def reports(self) -> int:
        """How many the usual triggers send in the training part."""
        return int(self.choices[self.usual].reports(self.training).sum())

    @property
    def weight(self) -> float:
        """That of the estimator."""
        return weight_after(self.reports)

    def notes(self, link: RetryingLink, packets: float | None) -> list[str]:
        """Says so if the recording is too short to learn from, or the aim `packets` leaves traffic unused."""
        notes = []
        if self.weight < LOW_WEIGHT:
            notes.append(
                f"The training part has only {self.reports} reports, so the estimates keep near the last "
                "values. A longer recording would do better."
            )
        used = self.reports / len(self.training) * link.packets
        if packets is not None and used < UNUSED * packets:
            notes.append(
                f"The readings change in steps, so only {used:.3g} of the {packets:g} packets are used."
            )
        return notes

    def triggers(self, examples: Examples, network: Layers) -> Triggers:
        """Those that meet the aim, with this trained `network`."""
        if self.tolerances is None:
            return self.choices[self.usual]
        shares = []
        for choice in range(len(self.choices)):
            errors, rows = _errors(examples, network, self.weight, choice)
            sensors = examples.sensors[rows]
            misses = np.bincount(sensors, np.abs(errors) > self.tolerances[sensors], len(self.scales))
            shares.append(1 - misses / examples.readings.clip(1))
        return choosing.for_tolerances(self.training, self.tolerances, np.array(shares), self.heartbeat)

    def costs(self, examples: Examples, network: Layers) -> tuple[float, float]:
        """Under the usual triggers, the average cost in the slots that train and in those that validate."""
        errors, rows = _errors(examples, network, self.weight, self.usual)
        sensors, held_out = examples.sensors[rows], examples.held_out[rows]
        costs = (errors / self.scales[sensors]) ** 2 / examples.readings[sensors]
        return float(costs[~held_out].sum() / (1 - HELD_OUT)), float(costs[held_out].sum() / HELD_OUT)


def _errors(examples: Examples, network: Layers, weight: float, choice: int) -> tuple[np.ndarray, np.ndarray]:
    """The errors under one choice of triggers, in their sensors' units, and their rows in the `examples`."""
    rows = np.flatnonzero(examples.choices == choice)
    if not rows.size:
        return np.zeros(0), rows
    chunks = np.array_split(rows, 1 + len(rows) // CHUNK)
    offsets = np.concatenate(
        [predictions(network, with_mirror(examples.features[own]), np)[0] for own in chunks]
    )
    return (weight * offsets - examples.offsets[rows]) * examples.deltas[rows], rows
