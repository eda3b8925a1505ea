"""The error for bad input, and the checks that raise it."""

import difflib
import inspect
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np

# Names that are at least so alike, from 0 to 1, count as near.
NEAR = 0.75


class InputError(ValueError):
    """A setting, file or matrix that the user has to correct.

    Args:
        message: says which, and how. The command line prints it without a traceback.
    """


@contextmanager
def blame(source: object) -> Iterator[None]:
    """Put `source` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def call(setting: str, factory: Any, *arguments: Any, **options: Any) -> Any:
    """Call `factory` with options from the config, and blame the config if they do not fit."""
    signature = inspect.signature(factory)
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        taken = list(signature.parameters)[len(arguments) :]
        near = [nearest(name, taken) for name in options if name not in taken and repr(name) in str(error)]
        advice = f"; did you mean {near[0]}?" if near and near[0] else ""
        raise InputError(f"{setting}: {error}{advice}") from None
    return factory(*arguments, **options)


def whole(name: str, value: Any, least: int = 1) -> int:
    """`value` as a whole number of at least `least`. Here and below, an error calls it `name`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def number(name: str, value: Any, low: float = 0, high: float = math.inf, *, strict: bool = False) -> float:
    """A finite number from `low` to `high`; `strict` leaves out both ends."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        checked = float(value)
        if low < checked < high or (not strict and checked in (low, high)):
            return checked
    raise InputError(f"{name} must be a number in {_interval(low, high, strict)}, not {value!r}")


def _interval(low: float, high: float, strict: bool) -> str:
    opening = "(" if strict else "["
    closing = ")" if strict or high == math.inf else "]"
    return f"{opening}{low:g}, {high:g}{closing}"


def flag(name: str, value: Any) -> bool:
    """`value`, which must be true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return value


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """`value`, which must be one of `options`."""
    if value not in options:
        near = nearest(str(value), options)
        advice = f"; did you mean {near}?" if near else ""
        raise InputError(f"{name} must be one of {', '.join(options)}, not {value!r}{advice}")
    return str(value)


def real_array(name: str, value: Any) -> np.ndarray:
    """A finite float copy of `value`, which may be sparse."""
    try:
        array = np.array(value.toarray() if hasattr(value, "toarray") else value)
        if value is None or (np.iscomplexobj(array) and array.imag.any()):
            raise ValueError
        array = array.real.astype(float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold real numbers, in rows of equal length") from None
    if array.size == 0:
        raise InputError(f"{name} is empty")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN, infinity or an empty entry")
    return array


def probabilities(name: str, value: Any) -> np.ndarray:
    """`value` as an array with at least one axis, and with entries from 0 to 1."""
    array = np.atleast_1d(real_array(name, value))
    outside = array[(array < 0) | (array > 1)]
    if outside.size:
        raise InputError(f"{name} is a probability and must lie in [0, 1], not {outside[0]:g}")
    return array


def distributions(name: str, value: Any) -> np.ndarray:
    """Probabilities whose last axis sums to one."""
    array = probabilities(name, value)
    if not np.allclose(array.sum(-1), 1, rtol=0, atol=1e-6):
        raise InputError(f"each row of {name} must sum to 1")
    return array


def listed(value: Any) -> list[Any]:
    """A setting that may be one value or several, as a list."""
    return list(value) if isinstance(value, list | tuple) else [value]


def some(names: Sequence[str], most: int = 12) -> str:
    """Names for a message, cut short if they are many."""
    text = ", ".join(names[:most])
    if len(names) > most:
        text += f" and {len(names) - most} more"
    return text


def counted(count: int, noun: str) -> str:
    """Such as "1 sensor" or "6 sensors"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}es" if noun.endswith("s") else f"{count:,} {noun}s"


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The one of the `known` names that `name` is likely a misspelling of."""
    names = list(known)
    same = [one for one in names if _bare_spelling(one) == _bare_spelling(name)]
    return next(iter(same or difflib.get_close_matches(name, names, 1, NEAR)), None)


def _bare_spelling(name: str) -> str:
    """Without capitals, separators and leading zeros, so that Set4 is set_04."""
    return re.sub(r"[-_ ]|(?<!\d)0+(?=\d)", "", str(name).casefold())


def place_of(name: Any, sensors: Sequence[str], what: str) -> int:
    """Where `name` stands among the `sensors`. An error says that `what` has named it."""
    if name not in sensors:
        near = nearest(str(name), sensors)
        advice = f"did you mean {near}?" if near else f"the sensors are {some(sensors)}"
        raise InputError(f"{what} names {name}, which is no sensor; {advice}")
    return sensors.index(name)


def tell(message: str) -> None:
    """Say how something was understood, or why it takes long. Standard output is left to results."""
    # Names from a file may hold control characters, which a terminal would act on.
    printable = "".join(character if character.isprintable() else " " for character in message)
    print(printable, file=sys.stderr, flush=True)
