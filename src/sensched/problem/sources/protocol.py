"""What the simulator, the agents and the analyses need to know of the thing behind a sensor."""

import math
from typing import Any, Protocol

import numpy as np

TINY = np.finfo(float).tiny
# Of a source that does not say, a cost is taken to hold no surprise past this holding time.
FAR = 2**14


class Source(Protocol):
    """A cost c(tau) that never falls as the holding time tau grows, and returns to c(0) on an arrival.

    A source may also state `smooth_from` and `total_rise`. The functions below say what they are.
    """

    @property
    def name(self) -> str:
        """What tables and figures call it; may be empty."""

    @property
    def sensor_count(self) -> int:
        """How many sensors watch it."""
        return 1

    @property
    def sensor_names(self) -> list[str]:
        """What tables and figures call its sensors, if it has several. A name may be empty."""
        return [""] * self.sensor_count

    @property
    def weight(self) -> float:
        """A factor that the cost already includes."""

    @property
    def floor(self) -> float:
        """c(0)."""

    @property
    def spectral_radius(self) -> float:
        """rho, where the cost grows like rho^(2 tau). It is below one if the cost has a limit."""

    @property
    def cost_name(self) -> str:
        """What the cost is, for the titles of tables."""
        return "cost"

    @property
    def raw(self) -> bool:
        """Whether the sensor sends measurements. Then c(tau) is only the least that it can cost."""
        return False

    @property
    def resets(self) -> bool:
        """Whether one arrival brings the cost below a fixed level, however high it was."""
        return True

    @property
    def steady_state_trace(self) -> float | None:
        """tr P-bar, if there is a Kalman filter."""
        return None

    def log_rises(self, start: int, step: int, count: int) -> np.ndarray:
        """log(c(tau + step) - c(tau)) at `count` holding times tau = start, start + step, and so on.

        `step` is a power of two. The result is finite however large or small the rises are.
        """

    def entry(self) -> dict[str, Any]:
        """Plain data from which `restore_source` builds it again."""


def count_sensors(source: Source) -> int:
    """A user's source need not inherit from `Source`, and then has one sensor unless it says otherwise."""
    return getattr(source, "sensor_count", 1)


def find_smooth_from(source: Source) -> int:
    """The holding time from which the rises are sums of powers and exponentials, so no deadline is left."""
    return getattr(source, "smooth_from", FAR)


def find_total_rise(source: Source) -> float:
    """The limit of c(tau) - c(0). It is infinity if the cost grows without limit."""
    if source.spectral_radius >= 1:
        return math.inf
    stated = getattr(source, "total_rise", None)
    if stated is not None:
        return stated
    # After these slots, rho^(2 tau) has fallen below rounding.
    slots = find_smooth_from(source) + 30 / (1 - source.spectral_radius)
    return float(np.exp(source.log_rises(0, 2 ** math.ceil(math.log2(slots)), 1)[0]))
