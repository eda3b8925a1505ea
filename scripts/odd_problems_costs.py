"""Draws the costs of odd problems. Each function gives a sensor's source, and a few words on it."""

import math
from collections.abc import Callable

import numpy as np

from sensched import Age, Loop, Process
from sensched.problem.sources.protocol import Source

Drawn = tuple[Source, str]


def rounded(value: float, digits: int = 3) -> float:
    """Few digits keep descriptions short, and the problems alike on all machines."""
    return float(f"{value:.{digits}g}")


def uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return rounded(rng.uniform(low, high))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return rounded(math.exp(rng.uniform(math.log(low), math.log(high))), 2)


def _scalar_plant(rng: np.random.Generator, A: float) -> Drawn:
    V = log_uniform(rng, 0.1, 10)
    return Process(A, 1, 1, V), f"A={A:g}"


def _stable(rng: np.random.Generator) -> Drawn:
    return _scalar_plant(rng, uniform(rng, 0.5, 0.97))


def _slow(rng: np.random.Generator) -> Drawn:
    return _scalar_plant(rng, 1 - log_uniform(rng, 0.001, 0.02))


def _marginal(rng: np.random.Generator) -> Drawn:
    if rng.random() < 0.7:
        return _scalar_plant(rng, 1)
    return Process([[1, 0.1], [0, 1]], [1, 0], 0.1, 1), "double integrator"


def _unstable(rng: np.random.Generator) -> Drawn:
    return _scalar_plant(rng, rounded(1 + log_uniform(rng, 0.01, 0.5), 4))


def _rotation(radius: float, angle: float, stretch: float = 1) -> np.ndarray:
    """A `stretch` other than 1 makes the cost rise in waves."""
    cosine = math.cos(angle)
    sine = math.sin(angle)
    return radius * np.array([[cosine, -sine * stretch], [sine / stretch, cosine]])


def _oscillating(rng: np.random.Generator) -> Drawn:
    radius = uniform(rng, 0.9, 1.08)
    angle = uniform(rng, 0.2, 1.5)
    A = _rotation(radius, angle, log_uniform(rng, 0.2, 5))
    return Process(A, [1, 0], np.diag([1, 0.01]), 0.1), f"oscillator of radius {radius:g}"


def _loop(rng: np.random.Generator) -> Drawn:
    radius = uniform(rng, 0.85, 1.2)
    Q = log_uniform(rng, 0.3, 10)
    words = f"loop of radius {radius:g}"
    if rng.random() < 0.5:
        return Loop(A=radius, C=1, W=1, V=1, B=1, Q=Q, R=1), words
    A = _rotation(radius, uniform(rng, 0.2, 1.5))
    return Loop(A=A, C=[1, 0], W=np.diag([1, 0.01]), V=0.1, B=[0, 1], Q=Q, R=1), words


def _power(rng: np.random.Generator) -> Drawn:
    power = float(rng.choice([0.3, 0.5, 1, 1, 1.5, 2, 3]))
    return Age(power=power), f"age^{power:g}"


def _exponential(rng: np.random.Generator) -> Drawn:
    base = rounded(1 + log_uniform(rng, 0.02, 1), 4)
    return Age(power=0, base=base), f"{base:g}^age"


def _deadline(rng: np.random.Generator) -> Drawn:
    deadline = round(log_uniform(rng, 2, 30))
    return Age.from_function(lambda age: 10.0 * (age > deadline)), f"10 past age {deadline}"


def _capped(rng: np.random.Generator) -> Drawn:
    cap = round(log_uniform(rng, 3, 40))
    power = int(rng.choice([1, 2]))
    return Age.from_function(lambda age: min(age, cap) ** power), f"min(age, {cap})^{power}"


COSTS: dict[str, Callable[[np.random.Generator], Drawn]] = {
    "stable": _stable,
    "slow": _slow,
    "marginal": _marginal,
    "unstable": _unstable,
    "oscillating": _oscillating,
    "loop": _loop,
    "power": _power,
    "exponential": _exponential,
    "deadline": _deadline,
    "capped": _capped,
}
