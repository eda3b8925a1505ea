"""`extension=incorrect_information`: the age of incorrect information, of sources with two values."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.stats

import sensched

State = Mapping[str, np.ndarray]


class IncorrectInformation(sensched.Extension):
    """Each sensor costs the slots for which the gateway's value has been wrong. The policy sees those.

    An arrival puts the value right. After that, the source may flip.

    Args:
        knowledge: the problem.
        flip: each source's chance to flip in a slot. By default they run evenly from 0.1 to 0.3.
        longest: the count of slots stops here.
    """

    replaces_cost = True

    def __init__(
        self, knowledge: sensched.Knowledge, flip: float | Sequence[float] | None = None, longest: int = 20
    ) -> None:
        self.sensors = knowledge.sensors
        if flip is not None and np.shape(flip) not in ((), (self.sensors,)):
            raise sensched.InputError("extension.flip must be one chance, or one for each sensor")
        if not isinstance(longest, int | np.integer) or longest < 1:
            raise sensched.InputError(f"extension.longest must be a whole number from 1, not {longest!r}")
        chances = np.linspace(0.1, 0.3, self.sensors) if flip is None else np.full(self.sensors, flip)
        self.noise = {"flip": scipy.stats.bernoulli(chances)}
        self.longest = longest

    def start(self, rollouts: int) -> dict[str, np.ndarray]:
        return {"wrong_for": np.zeros((rollouts, self.sensors), int)}

    def advance(self, state: State, slot: sensched.Slot) -> State:
        wrong_for = np.where(slot.arrived, 0, state["wrong_for"])
        is_wrong = (wrong_for > 0) != slot.noise["flip"]
        return {"wrong_for": is_wrong * np.minimum(wrong_for + 1, self.longest)}

    def cost(self, state: State, slot: sensched.Slot) -> np.ndarray:
        return state["wrong_for"]
