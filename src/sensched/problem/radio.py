"""Which transmissions are allowed, and what they cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sensched.checks import InputError, flag, real_array

IDLE = -1
"""In an action, a channel on which nobody sends."""
# A sensor may save up the allowance of this many slots: just under 1% of 10,000.
SAVED_SLOTS = 96
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Radio:
    """The rules of sending. By default every channel carries a different sensor, for free.

    Under a price or a budget, channels may stay idle. Each copy of a packet counts toward both.

    Args:
        price: what each transmission adds to the cost. One number, or one for each sensor.
        budget: the largest share of slots in which a sensor may send. One number, or one for each sensor.
        repeat: whether a sensor may send the same packet on several channels.

    Example:
        >>> Radio(price=2).idles
        True
    """

    price: Any = None
    budget: Any = None
    repeat: bool = False

    def __post_init__(self) -> None:
        flag("radio.repeat", self.repeat)
        for name in ("price", "budget"):
            if (value := vars(self)[name]) is not None:
                vars(self)[name] = array = real_array(f"radio.{name}", value)
                if array.ndim > 1 or np.asarray(value).dtype == bool:
                    raise InputError(f"radio.{name} must be one number, or a list with one for each sensor")
        if self.price is not None and self.price.min() < 0:
            raise InputError(f"radio.price must be at least 0, not {self.price.min():g}")
        if self.budget is not None and (self.budget.min() <= 0 or self.budget.max() > 1):
            raise InputError("radio.budget is a share of the slots, and must be above 0 and at most 1")

    @property
    def idles(self) -> bool:
        """Whether a channel may be left unused."""
        return self.price is not None or self.budget is not None

    @property
    def plain(self) -> bool:
        """Whether this is the paper's radio."""
        return not (self.idles or self.repeat)

    @property
    def most_credit(self) -> np.ndarray:
        """How many transmissions a sensor can save up under its budget."""
        return np.maximum(SAVED_SLOTS * self.budget, 1)

    def check_fits(self, sensors: int) -> None:
        for name in ("price", "budget"):
            if (value := vars(self)[name]) is not None and value.ndim and len(value) != sensors:
                raise InputError(f"radio.{name} has {len(value)} entries, but there are {sensors} sensors")

    def prices(self, sensors: int) -> np.ndarray:
        return np.zeros(sensors) + (0 if self.price is None else self.price)

    def first_credit(self, rollouts: int, sensors: int) -> np.ndarray | None:
        """One transmission each, so that a gateway which restarts without its state gains nothing."""
        return None if self.budget is None else np.ones((rollouts, sensors))

    def credit_after(self, credit: np.ndarray | None, action: np.ndarray) -> np.ndarray | None:
        if credit is None:
            return None
        return np.minimum(credit - sends(action, credit.shape[1]) + self.budget, self.most_credit)

    def permitted(self, action: np.ndarray, credit: np.ndarray | None) -> np.ndarray:
        """`action` with the channels idle whose sensors have no credit left for them."""
        if credit is None:
            return action
        copies = np.tril(action[:, :, None] == action[:, None]).sum(2) if self.repeat else 1
        return np.where(affordable(np.take_along_axis(credit, action, 1), copies), action, IDLE)

    def random_action(self, sensors: int, channels: int, rng: np.random.Generator) -> np.ndarray:
        """One of the allowed actions (1, M), drawn at random."""
        if self.repeat:
            return rng.integers(IDLE if self.idles else 0, sensors, (1, channels))
        # Numbers past the last sensor stand for idle channels.
        candidates = sensors + channels if self.idles else sensors
        drawn = rng.permutation(candidates)[None, :channels]
        return np.where(drawn < sensors, drawn, IDLE)

    def entry(self) -> dict[str, Any]:
        return {"price": self.price, "budget": self.budget, "repeat": self.repeat}


def affordable(credit: np.ndarray, copies: np.ndarray | int = 1) -> np.ndarray:
    return credit + ROUNDING >= copies


def sends(action: np.ndarray, sensors: int) -> np.ndarray:
    """(R, N): on how many channels each sensor sends in the actions (R, M)."""
    cells = action + 1 + (sensors + 1) * np.arange(len(action))[:, None]
    return np.bincount(cells.ravel(), minlength=len(action) * (sensors + 1)).reshape(len(action), -1)[:, 1:]
