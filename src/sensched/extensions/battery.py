"""`extension=battery`: sensors that harvest their energy."""

from collections.abc import Mapping

import numpy as np
import scipy.stats

import sensched

State = Mapping[str, np.ndarray]


class Battery(sensched.Extension):
    """A packet takes one unit of charge. A sensor without any stays quiet when it is called.

    Args:
        knowledge: the problem.
        capacity: the units that a battery holds. It starts full.
        harvest: the chance that a sensor gains a unit in a slot. One number, or one for each sensor.
    """

    idles = True

    def __init__(self, knowledge: sensched.Knowledge, capacity: int = 3, harvest: float = 0.3) -> None:
        if not isinstance(capacity, int | np.integer) or capacity < 1:
            raise sensched.InputError(f"extension.capacity must be a whole number from 1, not {capacity!r}")
        if np.shape(harvest) not in ((), (knowledge.sensors,)):
            raise sensched.InputError("extension.harvest must be one chance, or one for each sensor")
        self.full = np.full(knowledge.sensors, capacity)
        self.noise = {"harvest": scipy.stats.bernoulli(np.full(knowledge.sensors, harvest))}

    def start(self, rollouts: int) -> dict[str, np.ndarray]:
        return {"charge": np.tile(self.full, (rollouts, 1))}

    def delivery(self, state: State, slot: sensched.Slot) -> np.ndarray:
        return state["charge"] > 0

    def advance(self, state: State, slot: sensched.Slot) -> State:
        left = np.maximum(state["charge"] - slot.called, 0)
        return {"charge": np.minimum(left + slot.noise["harvest"], self.full)}
