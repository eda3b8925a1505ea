"""What a user may say about plants, in place of what their file says."""

from dataclasses import dataclass, replace
from typing import Any

from sensched.checks import listed


@dataclass(frozen=True)
class PlantSettings:
    """None leaves a setting to the file. A matrix may also be a number, or the name of a variable.

    Args:
        time: "continuous" or "discrete".
        sample_time: in seconds, for a plant in continuous time.
        W, V: the covariances of the process noise and the measurement noise.
        B, Q, R: for a control loop, the input matrix and the weights of the state and the command.
        cost: "error", "lqg" or "age".
        sends: "estimates" or "measurements".
        split: "rows" makes a sensor of each row of C, and they all share the plant.
        ignore: the variable, or the variables, that are no part of the plant.
        name: what to call the plant.
        weight: multiplies its cost.
    """

    time: str | None = None
    sample_time: float | None = None
    W: Any = None
    V: Any = None
    B: Any = None
    Q: Any = None
    R: Any = None
    cost: str | None = None
    sends: str | None = None
    ignore: Any = None
    name: str | None = None
    weight: float | None = None
    split: str | None = None

    @property
    def ignored(self) -> list[str]:
        return [] if self.ignore is None else [str(name) for name in listed(self.ignore)]

    def with_defaults(self, **defaults: Any) -> "PlantSettings":
        """A copy in which `defaults` fill the settings that are None."""
        unset = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return replace(self, **unset)


def first_given(*values: Any) -> Any:
    """The first value that is not None, or None. `or` would also pass over a zero."""
    return next((value for value in values if value is not None), None)


def advice_to_add(names: list[str]) -> str:
    """How to give the matrices `names` on the command line."""
    overrides = " ".join(f"system.{name}=NUMBER" for name in names)
    return f"add {overrides}, or a matrix"
