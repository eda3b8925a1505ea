"""Released constants and a helper that sensched no longer uses."""

import importlib
from collections.abc import Callable
from typing import Any

from sensched.problem.channels.fading import Fading
from sensched.problem.channels.markov import HiddenMarkov

CHUNK = 1024
CHAINS = {"markov": HiddenMarkov, "fading": Fading}
LINEAR_BELOW = 0.1
LARGEST_GAP = 1e4
BASELINE_STYLES = ("--", "-.", ":", (0, (6, 2, 1, 2, 1, 2)), (0, (8, 3)), (0, (1, 3)))


def moved(**homes: str) -> Callable[[str], Any]:
    """A module's `__getattr__`. `homes` maps each name to the module of sensched that now holds it."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(name)
        return getattr(importlib.import_module(f"sensched.{homes[name]}"), name)

    return find
