"""Gives a user's code its own copies of the global generators of Python, NumPy and torch."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

States = tuple[Any, Any, torch.Tensor]


class GlobalGenerators:
    """Inside `in_use`, the three libraries draw from these. Nothing outside disturbs them.

    Attributes:
        states: those of Python's, NumPy's and torch's generator.
    """

    def __init__(self, seed: int) -> None:
        self.states: States = (
            random.Random(seed).getstate(),
            np.random.RandomState(np.random.MT19937(seed)).get_state(),
            torch.Generator().manual_seed(seed).get_state(),
        )

    @contextmanager
    def in_use(self) -> Iterator[None]:
        outside = _swapped_for(self.states)
        try:
            yield
        finally:
            self.states = _swapped_for(outside)


def _swapped_for(states: States) -> States:
    """Puts `states` in place, and returns those that were there."""
    before = (random.getstate(), np.random.get_state(), torch.get_rng_state())
    python_state, numpy_state, torch_state = states
    random.setstate(python_state)
    np.random.set_state(numpy_state)
    torch.set_rng_state(torch_state)
    return before
