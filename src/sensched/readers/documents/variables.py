"""The named values in a user's file, and the numbers in them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sensched.checks import InputError, real_array


class Variables:
    """The named values of one plant, looked up whatever their case."""

    def __init__(self, values: Mapping[Any, Any]) -> None:
        self.values = {str(key).strip(): value for key, value in values.items()}

    def __contains__(self, name: str) -> bool:
        return self.spelling(name) is not None

    def spelling(self, name: str) -> str | None:
        """The key that stands for `name`. Of `A` and `a`, the exact one counts."""
        matches = [key for key in self.values if key.lower() == name.lower()]
        return name if name in matches else next(iter(matches), None)

    def get(self, *names: str) -> Any:
        return next((self.values[key] for name in names if (key := self.spelling(name))), None)

    def matrix(self, name: str) -> np.ndarray:
        return as_matrix(name, self.get(name))


def as_matrix(name: str, value: Any) -> np.ndarray:
    return real_array(name, _numbers(name, value))


def as_scalar(name: str, value: Any) -> float:
    if (array := as_matrix(name, value)).size != 1:
        raise InputError(f"{name} must be one number")
    return array.item()


def _numbers(name: str, value: Any) -> Any:
    """Numbers that were saved as text, perhaps with a decimal comma."""
    if isinstance(value, list):
        return [_numbers(name, item) for item in value]
    if isinstance(value, str) and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", value.strip()):
        raise InputError(f"{name} holds {value}, whose comma may mark decimals or thousands: use a point")
    return value.replace(",", ".") if isinstance(value, str) else value
