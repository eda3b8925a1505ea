"""What the simulator, the agents and the analyses need to know of the thing behind a sensor."""

from typing import Any, Protocol

import numpy as np

TINY = np.finfo(float).tiny


class Source(Protocol):
    """A cost c(tau) that never falls as the holding time tau grows, and returns to c(0) on an arrival."""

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
