"""An extension's noise: drawing it, and listing all of its values."""

import itertools
import math
from typing import Any

import numpy as np

from sensched.checks import InputError

CHECKED_DRAWS = 20


class Unlistable(InputError):
    """The values of a noise, or the states of an extension, are not finite or too many."""


class Noise:
    """One frozen SciPy `distribution`, which messages call `name`.

    Attributes:
        shape: that of one rollout's draw.
    """

    def __init__(self, name: str, distribution: Any) -> None:
        self.name = name
        self._distribution = distribution
        # A distribution of vectors has no `support`, and its `rvs` adds their axis by itself.
        self._has_vectors = not hasattr(distribution, "support")
        try:
            self.shape = np.shape(distribution.rvs(random_state=np.random.default_rng(0)))
            if hasattr(distribution, "dist"):
                # SciPy gives a bare number for parameters of the shape (1,).
                self.shape = np.broadcast(*distribution.args, *distribution.kwds.values(), 0).shape
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"{name} must be a frozen SciPy distribution with valid parameters, such as "
                f"scipy.stats.bernoulli([0.3, 0.5]): {error}"
            ) from None

    def draw(self, rollouts: int, rng: np.random.Generator) -> np.ndarray:
        shape = (rollouts, *self.shape)
        size = rollouts if self._has_vectors else shape
        return np.reshape(self._distribution.rvs(size=size, random_state=rng), shape)

    def listed(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """All K values (K, *shape) that it can take, and their chances (K,). K may be at `most` so large."""
        candidates = self._candidates(most)
        chances = self._distribution.pmf(candidates).reshape(len(candidates), -1)
        is_drawn = np.isin(self.draw(CHECKED_DRAWS, np.random.default_rng(0)), candidates).all()
        if not is_drawn or not np.allclose(chances.sum(0), 1):
            raise Unlistable(f"SciPy rounds the values of {self.name}: state it without `loc`")
        possible = [np.flatnonzero(entry) for entry in chances.T]
        if math.prod(len(places) for places in possible) > most:
            raise Unlistable(f"{self.name} takes too many values")
        picks = np.array(list(itertools.product(*possible)))
        entries = np.arange(len(possible))
        values = candidates.reshape(chances.shape)[picks, entries]
        return values.reshape(-1, *self.shape), chances[picks, entries].prod(1)

    def _candidates(self, most: int) -> np.ndarray:
        """(K, *shape): for each entry of a draw, values among which are all that it can take."""
        distribution = self._distribution
        if self._has_vectors or not hasattr(distribution, "pmf"):
            raise Unlistable(f"{self.name} is not a discrete distribution of single numbers")
        low, high = (np.broadcast_to(end, self.shape) for end in distribution.support())
        if not np.isfinite(high - low).all():
            raise Unlistable(f"{self.name} has no finite support")
        stated = getattr(getattr(distribution, "dist", distribution), "xk", None)
        if stated is not None:
            return np.add.outer(stated, low - stated.min())
        if (high - low).max() >= most:
            raise Unlistable(f"{self.name} takes too many values")
        return np.add.outer(np.arange(int((high - low).max()) + 1), low)
