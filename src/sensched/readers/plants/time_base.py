"""Finds whether a plant is in continuous time, and at which step to sample it."""

import re
from typing import Any

from sensched.checks import choice, number
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.documents.variables import Variables, as_scalar
from sensched.readers.plants.noise import has_input
from sensched.readers.plants.settings import PlantSettings, first_given

SAMPLE_TIME_NAMES = ("sample_time", "ts", "dt")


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
