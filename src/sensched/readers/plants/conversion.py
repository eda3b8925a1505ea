"""One source from the variables of one plant."""

import logging
import re
from typing import Any

import numpy as np

from sensched.checks import InputError, choice, number
from sensched.problem.sources.kinds import COSTS, restore_source
from sensched.problem.sources.matrices import check_size, input_matrix, semidefinite, shape_of
from sensched.problem.sources.protocol import Source
from sensched.readers.documents.variables import Variables, as_matrix, as_scalar

log = logging.getLogger(__name__)

SAMPLE_TIME_NAMES = ("sample_time", "ts", "dt")
AGE_NAMES = ("scale", "power", "base")
SINGULAR = 1e13


def source_from(plant: Variables, settings: dict[str, Any], listed: bool) -> Source:
    """`settings` take the place of what the plant says. `listed` plants follow sensched's own format."""
    weight, name = settings.get("weight", plant.get("weight")), str(settings["name"])
    labels: dict[str, Any] = {"name": name, "weight": 1 if weight is None else as_scalar("weight", weight)}
    of_age = "A" not in plant and any(key in plant for key in (*AGE_NAMES, "costs"))
    stated = plant.get("cost") if isinstance(plant.get("cost"), str) else "age" if of_age else "error"
    if (cost := choice("cost", settings.get("cost", stated), list(COSTS))) == "age":
        if not of_age or settings.get("sends") == "measurements":
            raise InputError("a cost of age needs scale, power or base, and has no measurements to send")
        numbers = {key: as_scalar(key, plant.get(key)) for key in AGE_NAMES if key in plant}
        table = {"costs": plant.matrix("costs")} if "costs" in plant else {}
        return restore_source({"cost": cost} | labels | numbers | table)
    labels["sends"] = settings.get("sends", plant.get("sends") or "estimates")
    return _process(plant, settings | {"cost": cost}, labels, listed)


def _process(plant: Variables, settings: dict[str, Any], labels: dict[str, Any], listed: bool) -> Source:
    for name in ("A", "C"):
        if name not in plant:
            raise InputError(f"the matrix {name} is missing")
    check_size(plant.get("A"))
    A, C = np.atleast_2d(plant.matrix("A")), plant.matrix("C")
    missing: list[str] = []
    W, V = _noise(plant, settings, missing)
    sample_time = _sample_time(plant, settings, listed, missing)
    loop = _loop_matrices(plant, settings, missing) if settings["cost"] == "lqg" else {}
    if missing:
        raise InputError("; and ".join(missing))
    W, V, inverse = as_matrix("W", W), as_matrix("V", V), np.eye(len(A))
    if (E := _beside_a(plant, "E")) is not None:
        inverse = _inverse(E, A)
        A = inverse @ A
        loop |= {"B": inverse @ input_matrix("B", loop["B"], len(A))} if loop else {}
    kind, W = COSTS[settings["cost"]], _through_gain(plant, W, inverse)
    if sample_time is None:
        return kind(A, C, W, V, **labels, **loop)
    return kind.from_continuous(A, C, W, V, sample_time, **labels, **loop)


def _loop_matrices(plant: Variables, settings: dict[str, Any], missing: list[str]) -> dict[str, np.ndarray]:
    given = {name: _looked_up(plant, name, settings.get(name, plant.get(name))) for name in "BQR"}
    if absent := [name for name, value in given.items() if value is None]:
        advice = " ".join(f"system.{name}=NUMBER" for name in absent)
        missing.append(f"a control loop needs {' and '.join(absent)}: add {advice}, or a matrix")
    return {name: as_matrix(name, value) for name, value in given.items() if value is not None}


def _beside_a(plant: Variables, name: str) -> np.ndarray | None:
    """The matrix E or G. Beside a capital A, a small e or g is some other variable of a workspace."""
    if (key := plant.spelling(name)) is None or 0 in np.shape(value := plant.values[key]) or value is None:
        return None
    if key.isupper() != str(plant.spelling("A")).isupper() or isinstance(value, dict):
        log.warning(
            "%s is not taken for the matrix %s, since it is no matrix in the same case as A", key, name
        )
        return None
    return as_matrix(name, value)


def _inverse(E: np.ndarray, A: np.ndarray) -> np.ndarray:
    """Of the descriptor matrix in E dx = A x + B u + G w."""
    if (E := np.atleast_2d(E)).shape != A.shape:
        raise InputError(
            f"E must be {shape_of(A)} to fit A, but is {shape_of(E)}; if it is no part of the "
            "plant, add system.ignore=[E]"
        )
    # Rows and columns in very different units do not make it singular.
    rows = E / np.maximum(np.abs(E).max(1, keepdims=True), 1e-300)
    if not np.linalg.cond(rows / np.maximum(np.abs(rows).max(0), 1e-300)) < SINGULAR:
        raise InputError("the descriptor matrix E is singular: eliminate the algebraic states first")
    return np.linalg.inv(E)


def _through_gain(plant: Variables, W: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """The covariance of E^-1 G w. Without a noise gain G, W is the noise of the state itself."""
    if (G := _beside_a(plant, "G")) is None:
        return W
    try:
        G = inverse @ input_matrix("G", G, len(inverse))
        return G @ semidefinite("W", W, G.shape[1]) @ G.T
    except InputError as error:
        raise InputError(
            f"with the noise gain G, {error}; if G is something else, add system.ignore=[G]"
        ) from None


def _looked_up(plant: Variables, name: str, value: Any) -> Any:
    if not (isinstance(value, str) and value[:1].isalpha()):
        return value
    if value not in plant:
        raise InputError(f"{name} names the variable {value}, which the file does not hold")
    return plant.get(value)


def _noise(plant: Variables, settings: dict[str, Any], missing: list[str]) -> list[Any]:
    """W and V. A workspace is full of other things called w, v, Q and R, so only a pair counts."""
    names = {name: plant.spelling(name) for name in "WVQR"}
    pair = next((pair for pair in ("WV", "QR") if all(names[name] for name in pair)), "")
    doubt = ""
    if pair and str(names[pair[0]]).isupper() != str(names[pair[1]]).isupper():
        pair, doubt = "", f" ({names[pair[0]]} and {names[pair[1]]} differ in case, so may be no pair)"
    if pair == "QR" and settings.get("cost", plant.get("cost")) == "lqg":
        pair, doubt = "", " (Q and R are the weights of the control cost)"
    if pair == "QR" and "B" in plant:
        inputs = np.atleast_2d(plant.matrix("B")).shape[-1]
        if plant.matrix("R").size in (1, inputs**2):
            pair, doubt = (
                "",
                " (beside B, Q and R may be LQR weights; if they are noise, system.W=Q system.V=R)",
            )
    found = []
    for name, other, own in zip("WV", "VW", pair or [None, None]):
        value = settings.get(
            name, plant.get(own) if own else plant.values.get(name) if other in settings else None
        )
        found.append(_looked_up(plant, name, value))
    if absent := [name for name, value in zip("WV", found) if value is None]:
        advice = " ".join(f"system.{name}=NUMBER" for name in absent)
        missing.append(
            f"it gives no noise covariance {' or '.join(absent)}{doubt}: add {advice}, or a matrix"
        )
    return found


def _sample_time(
    plant: Variables, settings: dict[str, Any], listed: bool, missing: list[str]
) -> float | None:
    """The step at which to discretise, or None if the plant is in discrete time."""
    stated = settings.get("time", plant.get("time"))
    stored = plant.get(*SAMPLE_TIME_NAMES)
    stored = None if stored is None else as_scalar("the sample time", stored)
    # In a workspace, `time` is as likely to be the time axis of a plot.
    time = re.split(r"\W", stated.strip().lower())[0] if isinstance(stated, str) else None
    if time is None and "time" in settings:
        time = stated
    if time is None and (stored == 0 or ("sample_time" in settings and stored is None)):
        time = "continuous"
    if time is None and stored is None and "B" not in plant and ("W" in plant or "Q" in plant):
        if not listed:
            log.warning("%s states no time base, so it is read in the format's: discrete", settings["name"])
        time = "discrete"
    if time is None:
        step = "system.time=continuous" if stored else "system.sample_time=SECONDS"
        missing.append(f"it does not say if time is continuous: add {step} if so, or system.time=discrete")
    elif choice("time", time, ("continuous", "discrete")) == "continuous":
        if (step_size := settings.get("sample_time", stored or None)) is not None:
            return number("sample_time", as_scalar("sample_time", step_size), strict=True)
        missing.append("it is in continuous time: add system.sample_time=SECONDS")
    return None
