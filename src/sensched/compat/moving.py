"""The helper with which modules once kept their old names."""

import importlib
from collections.abc import Callable
from typing import Any


def moved(**homes: str) -> Callable[[str], Any]:
    """A module's `__getattr__`. `homes` maps each name to the module of sensched that now holds it."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(name)
        return getattr(importlib.import_module(f"sensched.{homes[name]}"), name)

    return find
