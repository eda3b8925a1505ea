"""Finds a plant's noise covariances W and V, which a file may also call Q and R."""

from typing import Any

import numpy as np

from sensched.readers.documents.variables import Variables
from sensched.readers.plants.settings import PlantSettings, advice_to_add, first_given
from sensched.readers.plants.workspaces import array_shape

PAIRS = (("W", "V"), ("Q", "R"))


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
