"""Success chances, in the one shape that policies work with: (R, N or 1, M).

Entry [r, n, m] is the chance that, in rollout r, a packet of sensor n gets through on channel m.
Where that does not depend on the sensor, one row stands for all of them, and NumPy broadcasts it.
"""

import numpy as np

from sensched.problem.channels.protocol import used


def by_link(chances: np.ndarray) -> np.ndarray:
    """Bring chances for each channel (R, M), or for each link (R, N, M), into the common shape."""
    return chances.reshape(len(chances), -1, chances.shape[-1])


def same_for_all(chances: np.ndarray) -> bool:
    """Whether one row stands for all sensors.

    The best assignment then pairs the sensors and the channels in sorted order, and the chance of
    an outcome does not depend on the action. Every such shortcut is taken on this function's word.
    """
    return chances.shape[1] == 1


def for_each_sensor(chances: np.ndarray, sensors: int) -> np.ndarray:
    """A read-only view (R, N, M), in which any sensor's row can be looked up."""
    rollouts, _, channels = chances.shape
    return np.broadcast_to(chances, (rollouts, sensors, channels))


def of_senders(chances: np.ndarray, action: np.ndarray) -> np.ndarray:
    """(R, M): the chance of the packet that `action` puts on each channel."""
    if same_for_all(chances):
        return chances[:, 0]
    return used(chances, action)
