"""From an aim to triggers, by way of the replays that the estimator trains on. N is the number of sensors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sensched.agents.numpy_layers import Layers
from sensched.checks import InputError, number
from sensched.problem.sources.recording import Recording
from sensched.triggers import choosing
from sensched.triggers.estimator import predictions, with_mirror
from sensched.triggers.replays import Examples
from sensched.triggers.rule import Link, Triggers

LONGEST_HEARTBEAT = 1000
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
    def of(cls, recording: Recording, link: Link, packets: Any, tolerance: Any, heartbeat: Any) -> Self:
        """For the settings of these names. An aim that cannot be met is refused."""
        if packets is not None and tolerance is not None:
            raise InputError("give one aim: triggers.packets or triggers.tolerance")
        training, scales, names = (
            recording.values[: recording.split],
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

    def triggers(self, examples: Examples, network: Layers) -> Triggers:
        """Those that meet the aim, with this trained `network`."""
        if self.tolerances is None:
            return self.choices[self.usual]
        shares = []
        for choice in range(len(self.choices)):
            errors, sensors = _errors(examples, network, choice)
            misses = np.bincount(sensors, np.abs(errors) > self.tolerances[sensors], len(self.scales))
            shares.append(1 - misses / examples.readings.clip(1))
        return choosing.for_tolerances(self.training, self.tolerances, np.array(shares), self.heartbeat)

    def cost(self, examples: Examples, network: Layers) -> float:
        """The average cost of the `network` in the training replays, under the usual triggers."""
        errors, sensors = _errors(examples, network, self.usual)
        return float(((errors / self.scales[sensors]) ** 2 / examples.readings[sensors]).sum())


def _errors(examples: Examples, network: Layers, choice: int) -> tuple[np.ndarray, np.ndarray]:
    """The errors under one choice of triggers, in their sensors' units, and those sensors."""
    rows = np.flatnonzero(examples.choices == choice)
    if not rows.size:
        return np.zeros(0), rows
    chunks = np.array_split(rows, 1 + len(rows) // CHUNK)
    offsets = np.concatenate(
        [predictions(network, with_mirror(examples.features[own]), np)[0] for own in chunks]
    )
    return (offsets - examples.offsets[rows]) * examples.deltas[rows], examples.sensors[rows]
