"""Finds the sensors that a policy never calls."""

import numpy as np

# In fewer calls than this for each sensor, one may be left out by chance.
TELLING_CALLS = 20


class CallRecord:
    """Notes which sensors are called in each of R rollouts."""

    def __init__(self, rollouts: int, sensors: int) -> None:
        # Idle channels write to a last column.
        self._called = np.zeros((rollouts, sensors + 1), bool)
        self._rollouts = np.arange(rollouts)[:, None]
        self._calls = 0

    def add(self, action: np.ndarray) -> None:
        self._called[self._rollouts, action] = True
        self._calls += action.shape[1]

    def never_called(self) -> tuple[int, ...]:
        """The sensors that most rollouts went without."""
        called = self._called[:, :-1]
        if self._calls < TELLING_CALLS * called.shape[1]:
            return ()
        return tuple(np.flatnonzero(called.mean(0) < 0.5).tolist())
