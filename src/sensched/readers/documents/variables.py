"""The named values in a user's file, and the numbers in them."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sensched.checks import InputError, real_array
from sensched.readers.audit.reader_warnings import assume


class Variables:
    """The named values of one plant, looked up whatever their case."""

    def __init__(self, values: Mapping[Any, Any]) -> None:
        self.values = {str(key).strip(): value for key, value in values.items()}

    def __contains__(self, name: str) -> bool:
        return self.spelling(name) is not None

    def spelling(self, name: str) -> str | None:
        """The key that stands for `name`, if any. Of `A` and `a`, the exact one counts."""
        if name in self.values:
            return name
        return next((key for key in self.values if key.lower() == name.lower()), None)

    def get(self, *names: str) -> Any:
        """The value of the first of `names` that is there, or None."""
        for name in names:
            key = self.spelling(name)
            if key:
                return self.values[key]
        return None

    def matrix(self, name: str) -> np.ndarray:
        """The value of `name` as an array of finite floats."""
        if name not in self:
            raise InputError(f"the matrix {name} is missing: save it under that name")
        return as_matrix(name, self.get(name))

    def resolve(self, name: str, value: Any) -> Any:
        """The `value` that was given for `name`. If it is a word, the variable that it names."""
        if not (isinstance(value, str) and value[:1].isalpha()):
            return value
        if value not in self:
            raise InputError(f"{name} names the variable {value}, which the file does not hold")
        return self.get(value)

    def remove(self, name: str) -> None:
        """Forget the variable `name`, if it is there."""
        if key := self.spelling(name):
            del self.values[key]

    def warn_of_unknown(self, known: Collection[str], owner: str) -> None:
        """Name the variables of `owner` that are not among the `known`, which are in lower case."""
        unknown = [key for key in self.values if key.lower() not in known]
        if unknown:
            assume(f"{owner}: ignoring {', '.join(unknown)}")


def as_matrix(name: str, value: Any) -> np.ndarray:
    """`value` as an array of finite floats. An error calls it `name`."""
    return real_array(name, _numbers(name, value))


def as_scalar(name: str, value: Any) -> float:
    """The one number in `value`, which may be a 1 x 1 matrix. An error calls it `name`."""
    array = as_matrix(name, value)
    if array.size != 1:
        raise InputError(f"{name} must be one number")
    return array.item()


def _numbers(name: str, value: Any) -> Any:
    """Numbers that were saved as text, perhaps with a decimal comma."""
    if isinstance(value, list):
        return [_numbers(name, item) for item in value]
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", value.strip()):
        raise InputError(f"{name} holds {value}, whose comma may mark decimals or thousands: use a point")
    return value.replace(",", ".")
