"""What a sensor's silence says of its reading: it lies in a band round the last one, unless that was lost."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

# Silence takes between these shares off a variance. With none, it could not move the mean.
LEAST_REDUCTION = 0.05
MOST_REDUCTION = 0.999
# No link is taken to be surer than this, or a wrong model could not be outvoted.
LEAST_LOSS = 1e-6


class Truncation(NamedTuple):
    """What it does to a standard normal that it lies in a band, with some chance of lying outside it anyway.

    Attributes:
        mean: the new mean.
        reduction: the share of the variance that goes.
        inside: the chance that it had of lying in the band.
    """

    mean: np.ndarray
    reduction: np.ndarray
    inside: np.ndarray

    @classmethod
    def to(cls, low: np.ndarray, high: np.ndarray, outside: np.ndarray) -> "Truncation":
        """The density is kept between `low` and `high`, and elsewhere multiplied by `outside`."""
        inside = ndtr(high) - ndtr(low)
        at_low, at_high = (np.exp(-(edge**2) / 2) / np.sqrt(2 * np.pi) for edge in (low, high))
        weight = (1 - outside) / (outside + (1 - outside) * inside)
        mean = weight * (at_low - at_high)
        return cls(mean, mean**2 - weight * (low * at_low - high * at_high), inside)

    def as_measurement(self) -> tuple[np.ndarray, np.ndarray]:
        """The value, and the variance of its noise, of the measurement that gives this mean and variance."""
        reduction = self.reduction.clip(LEAST_REDUCTION, MOST_REDUCTION)
        return self.mean / reduction, 1 / reduction - 1


def chance_of_lost_report(before: np.ndarray, inside: np.ndarray, loss: float) -> np.ndarray:
    """That a sensor has sent a report which the gateway lacks, after one more slot of silence.

    Args:
        before: the same chance a slot earlier.
        inside: the chance that the reading lies within its band.
        loss: the chance that a report is lost.
    """
    lost = before + (1 - before) * (1 - inside) * loss
    return lost / (lost + (1 - before) * inside)
