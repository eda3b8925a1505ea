"""What the gateway knows when it decides."""

from typing import Any, NamedTuple

import numpy as np


class _Always(NamedTuple):
    holding_times: np.ndarray
    acks: np.ndarray
    quality: np.ndarray | None = None


class Observation(_Always):
    """What the gateway knows when it decides, for R rollouts of N sensors and M channels.

    It unpacks as its first three attributes. The others are None unless the problem has them.

    Attributes:
        holding_times: (R, N), the slots since each sensor's last packet arrived.
        acks: (R, M), whether each channel delivered a packet in the last slot. An idle one did not.
        quality: (R, N, M), each pair's level in the coming slot, if the channels report one.
        credit: (R, N), the transmissions that each sensor has left, under a budget.
        covariances: (R, N, n, n), the gateway's error covariances, with raw measurements.
            Those of smaller processes are padded with zeros.
        surplus: (R, N), the logarithm of the factor by which a long outage has outgrown them.
    """

    credit: np.ndarray | None = None
    covariances: np.ndarray | None = None
    surplus: np.ndarray | None = None

    def __new__(
        cls, holding_times: np.ndarray, acks: np.ndarray, quality: np.ndarray | None = None, **more: Any
    ) -> "Observation":
        observation = tuple.__new__(cls, (holding_times, acks, quality))
        if more:
            vars(observation).update(more)
        return observation

    def arrays(self) -> dict[str, np.ndarray]:
        """The attributes that are not None. `Observation(**arrays)` gives it back."""
        return {name: array for name, array in (self._asdict() | vars(self)).items() if array is not None}

    def rows(self, which: Any) -> "Observation":
        """A copy with the rollouts `which` alone."""
        return Observation(**{name: array[which].copy() for name, array in self.arrays().items()})

    def _replace(self, **changes: Any) -> "Observation":
        return Observation(**self._asdict() | vars(self) | changes)
