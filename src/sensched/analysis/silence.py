"""The chance of a long wait under a schedule that ignores the acknowledgements."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sensched.problem.sources.matrices import spectral_radius


class Silence:
    """The chance that a sensor delivers nothing for a while, over K independent chains of S states.

    Args:
        law: (K, S), each chain's stationary law.
        transition: (K, S, S).
        misses: (period, K, S), the chance that a chain in that state delivers nothing in that slot.

    Attributes:
        geometric: whether the chances asked for so far have come to fall by the decay rate alone.
    """

    def __init__(self, law: np.ndarray, transition: np.ndarray, misses: np.ndarray) -> None:
        self.period = len(misses)
        self.geometric = False
        self._law = law
        self._transition = transition
        self._misses = misses
        self._known: list[float] = []
        self._further = self._recursion()

    def log_chances(self, count: int) -> np.ndarray:
        """The log chance of 1, 2, ... `count` slots without a delivery, from a random place in the period."""
        while len(self._known) < count and not self.geometric:
            more = max(len(self._known), 64 + 4 * self.period)
            self._known.extend(itertools.islice(self._further, min(more, count - len(self._known))))
            self.geometric = self._has_become_geometric()
        known = np.array(self._known[:count])
        if len(known) == count:
            return known
        periods, places = np.divmod(np.arange(count - len(known)), self.period)
        further = known[places - self.period] + (periods + 1) * self.period * self.log_decay_rate
        return np.append(known, further)

    @cached_property
    def log_decay_rate(self) -> float:
        """The log of the factor by which that chance falls with each slot, in the long run."""
        log_factor = 0.0
        for chain, possible in enumerate(self._law > 1e-100):
            cycle = np.diag(possible.astype(float))
            for miss in self._misses[:, chain]:
                cycle = cycle * miss @ self._transition[chain]
                # Over a long period the product would underflow.
                scale = cycle.max()
                if scale == 0:
                    return -math.inf
                cycle /= scale
                log_factor += math.log(scale)
            with np.errstate(divide="ignore"):
                log_factor += float(np.log(spectral_radius(cycle)))
        return log_factor / self.period

    def _has_become_geometric(self) -> bool:
        """Whether the later half of the known chances fell by the decay rate alone."""
        logs = np.array(self._known[len(self._known) // 2 :])
        if logs[-1] == -math.inf:
            return True
        if self.log_decay_rate == -math.inf:
            return False
        lag = max(len(logs) - self.period, 0) // self.period * self.period
        changes = logs[lag:] - logs[: len(logs) - lag]
        expected = lag * self.log_decay_rate
        return lag > 0 and bool(np.allclose(changes, expected, rtol=1e-12, atol=1e-12))

    def _recursion(self) -> Iterator[float]:
        period = self.period
        chains, states = self._law.shape
        # For each place at which the silence may begin: the chains' law given it, and its log chance.
        weights = np.broadcast_to(self._law[:, None], (chains, period, states))
        logs = np.zeros(period)
        two_periods = np.concatenate([self._misses, self._misses]).swapaxes(0, 1)
        for shift in itertools.cycle(range(period)):
            weights = weights * two_periods[:, shift : shift + period]
            miss_chances = weights.sum(2, keepdims=True)
            with np.errstate(divide="ignore"):
                logs += np.log(miss_chances[..., 0]).sum(0)
            weights = weights / np.maximum(miss_chances, 1e-300) @ self._transition
            yield float(np.logaddexp.reduce(logs)) - math.log(period)


class IndependentSilence(Silence):
    """The same for independent slots, with the chances `misses` (period,). One period then tells all."""

    def __init__(self, misses: np.ndarray) -> None:
        super().__init__(np.ones((1, 1)), np.ones((1, 1, 1)), misses[:, None, None])
        with np.errstate(divide="ignore"):
            self._logs = np.log(np.tile(misses, 2))
        self.log_decay_rate = float(self._logs.mean())

    def _has_become_geometric(self) -> bool:
        return len(self._known) == self.period

    def _recursion(self) -> Iterator[float]:
        # For each place at which the silence may begin, the log of its chance.
        logs = np.zeros(self.period)
        for shift in range(self.period):
            logs += self._logs[shift : shift + self.period]
            highest = max(logs.max(), -1e300)
            with np.errstate(divide="ignore"):
                log_chance = float(highest + np.log(np.exp(logs - highest).mean()))
            yield log_chance
