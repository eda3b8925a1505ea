"""What a user may say about plants, and the noise and time base that follow from it and from the file."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sensched.checks import choice, listed, number
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.documents.variables import Variables, as_scalar
from sensched.readers.plants.workspaces import array_shape

# The noise covariances W and V, which a file may also call Q and R.
PAIRS = (("W", "V"), ("Q", "R"))
SAMPLE_TIME_NAMES = ("sample_time", "ts", "dt")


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


def find_noise(plant: Variables, settings: PlantSettings, missing: list[str]) -> tuple[Any, Any]:
    """W and V as they were given. If either is None, a sentence that says so is added to `missing`.

    A workspace is full of other things called w, v, Q and R, so only a pair of them counts.
    """
    pair = next((pair for pair in PAIRS if all(plant.get(name) is not None for name in pair)), None)
    objection = _objection(plant, pair, settings) if pair else ""
    if pair and not objection:
        stated_W, stated_V = (plant.get(name) for name in pair)
    else:
        # Where the user gives one, a capital W or V in the file completes the pair.
        stated_W = None if settings.V is None else plant.values.get("W")
        stated_V = None if settings.W is None else plant.values.get("V")
    W = plant.resolve("W", first_given(settings.W, stated_W))
    V = plant.resolve("V", first_given(settings.V, stated_V))
    absent = [name for name, value in (("W", W), ("V", V)) if value is None]
    if absent:
        reason = f" ({objection})" if objection else ""
        missing.append(f"it gives no noise covariance {' or '.join(absent)}{reason}: {advice_to_add(absent)}")
    return W, V


def has_input(plant: Variables) -> bool:
    """Programs save a plant without one with a B that is null, empty or 0."""
    B = plant.get("B")
    return B is not None and 0 not in array_shape(B) and bool(plant.matrix("B").any())


def _objection(plant: Variables, pair: tuple[str, str], settings: PlantSettings) -> str:
    """Why the variables `pair` may be something other than noise. Empty if there is no reason."""
    first, second = (str(plant.spelling(name)) for name in pair)
    if first.isupper() != second.isupper():
        return f"{first} and {second} differ in case, so may be no pair"
    if pair == ("W", "V"):
        return ""
    if settings.cost == "lqg":
        return "Q and R are the weights of the control cost"
    if has_input(plant):
        inputs = np.atleast_2d(plant.matrix("B")).shape[-1]
        if plant.matrix("R").size in (1, inputs**2):
            return "beside B, Q and R may be LQR weights; if they are noise, system.W=Q system.V=R"
    return ""


def find_sample_time(
    plant: Variables, settings: PlantSettings, listed: bool, missing: list[str]
) -> float | None:
    """The step at which to discretise, or None if the plant is in discrete time.

    If that is left open, a sentence that says so is added to `missing`. A plant that is `listed` follows
    sensched's own format, so it is taken as discrete without a warning.
    """
    stored = plant.get(*SAMPLE_TIME_NAMES)
    stored_step = None if stored is None else as_scalar("the sample time", stored)
    time = _stated_time(plant, settings)
    if time is None:
        time = _implied_time(plant, settings, stored_step, listed)
    if time is None:
        advice = "system.time=continuous" if stored_step else "system.sample_time=SECONDS"
        missing.append(f"it does not say if time is continuous: add {advice} if so, or system.time=discrete")
        return None
    if choice("time", time, ("continuous", "discrete")) == "discrete":
        return None
    step = first_given(settings.sample_time, stored_step or None)
    if step is None:
        missing.append("it is in continuous time: add system.sample_time=SECONDS")
        return None
    return number("sample_time", as_scalar("sample_time", step), strict=True)


def _stated_time(plant: Variables, settings: PlantSettings) -> Any:
    """The first word of `time`. A file's counts only if it is text: it may be the time axis of a plot."""
    stated = first_given(settings.time, plant.get("time"))
    if isinstance(stated, str):
        return re.split(r"\W", stated.strip().lower())[0]
    return settings.time


def _implied_time(
    plant: Variables, settings: PlantSettings, stored_step: float | None, listed: bool
) -> str | None:
    if stored_step is not None:
        # MATLAB marks continuous time with a step of 0. Any other may or may not have been applied.
        return "continuous" if stored_step == 0 else None
    if settings.sample_time is not None:
        return "continuous"
    in_own_format = not has_input(plant) and ("W" in plant or "Q" in plant)
    if not in_own_format:
        return None
    # FilterPy's filters, which have a dim_x, are always discrete.
    if not listed and "dim_x" not in plant:
        assume(f"{settings.name} states no time base, so it is read in the format's: discrete")
    return "discrete"
