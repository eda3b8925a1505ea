"""The learned estimator: one small network for all sensors, which works in units of each one's delta."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sensched.agents.numpy_layers import Layers
from sensched.triggers.listener import FEATURES, SIGNED_FEATURES, Evidence

OUTPUTS = 3
FEW_REPORTS = 400
MIRROR = np.where(np.arange(FEATURES) < SIGNED_FEATURES, -1, 1).astype(np.float32)


class Intervals(NamedTuple):
    """Estimates, and half of the width of each one's 95% interval. Both are in the sensors' own units."""

    values: np.ndarray
    half_widths: np.ndarray


Method = Callable[[Evidence], Intervals]
"""A way to estimate."""


@dataclass(frozen=True, eq=False)
class Estimator:
    """Corrects each sensor's last value by what the network makes of the evidence.

    Attributes:
        network: maps FEATURES to OUTPUTS.
        resolutions: (N,), each sensor's smallest step. A reading can always be off by that much.
        weight: from 0 to 1, how much of the network's correction is applied. See `weight_after`.
    """

    network: Layers
    resolutions: np.ndarray
    weight: float = 1.0

    def __call__(self, evidence: Evidence) -> Intervals:
        offsets, widths = predictions(self.network, with_mirror(evidence.features), np)
        # Where the model or the network may be wrong, the interval widens toward the band of silence.
        widths = widths + (1 - self.weight * evidence.trust) * (1 - widths).clip(0)
        values = evidence.last + evidence.deltas * self.weight * offsets.clip(-evidence.reach, evidence.reach)
        half_widths = evidence.deltas * widths + self.resolutions
        alone = filter_alone(evidence)
        use_filter = np.isfinite(evidence.held) | evidence.is_stale
        return Intervals(
            np.where(use_filter, alone.values, values), np.where(use_filter, alone.half_widths, half_widths)
        )


def filter_alone(evidence: Evidence) -> Intervals:
    """The Kalman filter's estimates, apart from the readings that stand as they are."""
    return Intervals(
        np.where(np.isnan(evidence.held), evidence.filtered, evidence.held), evidence.half_widths
    )


def with_mirror(features: np.ndarray) -> np.ndarray:
    """(2, ..., FEATURES): the `features`, and those of the same history upside down."""
    return np.stack([features, features * MIRROR])


def predictions(network: Any, both: Any, library: Any) -> tuple[Any, Any]:
    """The offsets from the last values, and the half-widths of their intervals, in units of delta.

    Asking about the mirrored history too makes the offset odd and the width even.

    Args:
        network: gives an offset, the logit of a share of the filter's offset, and a log half-width.
        both: as `with_mirror` gives them.
        library: NumPy at a gateway, and torch in training.
    """
    upright, mirrored = network(both)
    even = (upright + mirrored) / 2
    share = (1 + library.tanh(even[..., 1])) / 2
    filters_offset = library.sinh(both[0, ..., 0])
    offsets = (upright - mirrored)[..., 0] / 2 + share * filters_offset
    return offsets, library.exp(even[..., 2].clip(-20, 20))


def weight_after(reports: float) -> float:
    """For a network that has trained on so many `reports`. Of a few hundred it learns the accidents."""
    return float(-np.expm1(-((reports / FEW_REPORTS) ** 2)))


def resolutions_of(values: np.ndarray) -> np.ndarray:
    """(N,): the smallest difference between two of each sensor's readings `values` (slots, N)."""
    return np.array([np.diff(np.unique(own[np.isfinite(own)])).min(initial=np.inf) for own in values.T])
