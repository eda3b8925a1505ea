"""Turns a state into tensors and plain values and back, so that loading it never runs code."""

import copy
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sensched.checks import InputError
from sensched.targets import name_of

PLAIN = (type(None), bool, int, float, str)
COLLECTIONS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}


def with_tensors(state: Any) -> Any:
    """For a state that holds no tensors of its own: each array becomes one."""
    return _converted(state, _without_numpy)


def with_arrays(state: Any) -> Any:
    """The reverse of `with_tensors`."""
    return _converted(state, lambda value: value.numpy() if isinstance(value, Tensor) else value)


def packed(value: Any, place: str) -> Any:
    """A copy of a user's state, in which each part carries its type. An error calls it `place`."""
    if type(value) in PLAIN:
        return value
    if isinstance(value, Tensor):
        return ("tensor", value.detach().cpu().clone())
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcSU":
        # A state may have thousands of small arrays, and each tensor would be a file in the checkpoint.
        kind = "array" if isinstance(value, np.ndarray) else "scalar"
        return (kind, value.tobytes().decode("latin-1"), value.dtype.str, value.shape)
    if isinstance(value, bytes):
        return ("bytes", value.decode("latin-1"))
    if isinstance(value, Mapping):
        pairs = [(packed(key, place), packed(item, f"{place}[{key!r}]")) for key, item in value.items()]
        return ("dict", pairs)
    if isinstance(value, deque):
        return ("deque", [packed(item, place) for item in value], value.maxlen)
    if type(value) in COLLECTIONS.values():
        return (type(value).__name__, [packed(item, place) for item in value])
    raise InputError(f"{place} holds a {name_of(value)}, which a checkpoint cannot: {_advice(value)}")


def unpacked(value: Any, like: Any = None) -> Any:
    """The reverse of `packed`. A mapping comes back as the kind that `like` has in its place, or else a dict.

    That is how a defaultdict gets its factory back, which no file can hold.
    """
    if type(value) in PLAIN:
        return value
    kind, content, *details = value
    if kind == "tensor":
        return content.clone()
    if kind in ("array", "scalar"):
        dtype, shape = details
        array = np.frombuffer(content.encode("latin-1"), dtype).reshape(shape).copy()
        return array if kind == "array" else array[()]
    if kind == "bytes":
        return content.encode("latin-1")
    if kind == "dict":
        return _unpacked_mapping(content, like if isinstance(like, dict) else {})
    if kind == "deque":
        return deque(map(unpacked, content), *details)
    models = like if isinstance(like, list | tuple) and len(like) == len(content) else [None] * len(content)
    return COLLECTIONS[kind](map(unpacked, content, models))


def is_packable(value: Any) -> bool:
    try:
        packed(value, "")
    except InputError:
        return False
    return True


def _unpacked_mapping(pairs: list[tuple[Any, Any]], like: dict[Any, Any]) -> dict[Any, Any]:
    factory = getattr(like, "default_factory", None)
    usual_item = None if factory is None else factory()
    mapping = copy.copy(like)
    mapping.clear()
    for packed_key, item in pairs:
        key = unpacked(packed_key)
        mapping[key] = unpacked(item, like.get(key, usual_item))
    return mapping


def _advice(value: Any) -> str:
    if isinstance(value, np.random.Generator):
        return "give its bit_generator.state"
    if hasattr(value, "state_dict"):
        return "give its state_dict()"
    if hasattr(value, "arrays"):
        return "give its arrays()"
    return "give numbers, text, arrays and tensors, in dictionaries, lists and tuples"


def _converted(state: Any, convert: Callable[[Any], Any]) -> Any:
    if isinstance(state, dict):
        return {key: _converted(value, convert) for key, value in state.items()}
    if type(state) in (list, tuple):
        return type(state)(_converted(value, convert) for value in state)
    return convert(state)


def _without_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return torch.tensor(np.ascontiguousarray(value).reshape(value.shape))
    return value.item() if isinstance(value, np.generic) else value
