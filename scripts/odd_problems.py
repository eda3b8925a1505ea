"""A seeded generator of small problems that are unlike the paper's, each with its exact optimum.

A seed first fixes a `Theme`. The rest is drawn again until the problem can be solved and simulated,
so that the kinds which are hard to solve do not become rare. No policy but the solver's own has a say
in that. `python scripts/odd_problems.py 0 1 2` describes three problems.
"""

import argparse
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from odd_problems_costs import COSTS, log_uniform, rounded, uniform
from odd_solver import Solved, solve
from odd_solver_chain import Limits
from odd_solver_model import Unsolved

from sensched import GilbertElliott, Links, Radio, Scenario
from sensched.problem.channels.two_state import TwoState
from sensched.problem.cost_table import CostTable
from sensched.problem.sources.protocol import Source

# Each kind, with its share of the seeds.
CHANNELS = {"ordinary": 0.2, "bad": 0.2, "reliable": 0.1, "bursty": 0.2, "links": 0.15, "bursty links": 0.15}
RADIOS = {
    (): 0.28,
    ("price",): 0.25,
    ("budget",): 0.2,
    ("repeat",): 0.1,
    ("price", "budget"): 0.06,
    ("price", "repeat"): 0.05,
    ("budget", "repeat"): 0.03,
    ("price", "budget", "repeat"): 0.03,
}
# Simple fractions keep credit on a short lattice.
BUDGETS = (0.02, 0.05, 0.1, 0.125, 0.2, 0.25, 0.4, 0.5)
# A price is about what makes a sensor wait so many slots.
SHORTEST_WAIT = 2
LONGEST_WAIT = 600
# A priced problem has long waits if the best policy serves a sensor, but more rarely than this.
LONG_WAIT = 50
MOST_PRICE = 1e9
SCALED_SHARE = 0.25

# Some themes have hardly any fit problem, such as an unstable plant on bursty links under a budget.
ATTEMPTS_PER_THEME = 200
LIMITS = Limits(states=60_000, transitions=2_000_000)
# A slot's cost must have a finite moment of this order. The variance is of order 2.
FINITE_MOMENT = 2.5
# A slot's cost may deviate by so many times the excess. With more, rare events carry the cost.
MOST_DEVIATION = 6
# As shares of the floor, and of the excess.
LEAST_EXCESS = 0.01
LEAST_STAKES = 0.02


@dataclass(frozen=True, eq=False)
class OddProblem:
    """A scenario with a line that describes it, its kinds from `KINDS`, and its solution."""

    scenario: Scenario
    description: str
    kinds: frozenset[str]
    solved: Solved


KINDS = frozenset({*COSTS, *CHANNELS, "scales", "plain", "price", "long waits", "budget", "repeat"})


Option = TypeVar("Option")


class Theme(NamedTuple):
    """The kind of one sensor's cost, the kind of channels, the radio's rules, and the wait under a price."""

    cost: str
    channels: str
    rules: tuple[str, ...]
    wait: int


class Sensor(NamedTuple):
    source: Source
    words: str


def odd_problem(seed: int) -> Scenario:
    """The scenario of `draw(seed)`."""
    return draw(seed).scenario


def draw(seed: int) -> OddProblem:
    """The problem of this seed. Each attempt has to be solved, so that takes seconds."""
    rng = np.random.default_rng(seed)
    while True:
        theme = _theme(rng)
        for _ in range(ATTEMPTS_PER_THEME):
            scenario, description, kinds = _candidate(rng, theme)
            solved = _solved_if_fit(scenario)
            if solved is not None:
                kinds |= _kinds_of_solution(solved)
                return OddProblem(scenario, description, frozenset(kinds), solved)


def _theme(rng: np.random.Generator) -> Theme:
    return Theme(
        cost=str(rng.choice(list(COSTS))),
        channels=_pick(rng, CHANNELS),
        rules=_pick(rng, RADIOS),
        wait=round(log_uniform(rng, SHORTEST_WAIT, LONGEST_WAIT)),
    )


def _pick(rng: np.random.Generator, shares: dict[Option, float]) -> Option:
    return list(shares)[rng.choice(len(shares), p=list(shares.values()))]


def _candidate(rng: np.random.Generator, theme: Theme) -> tuple[Scenario, str, set[str]]:
    sensor_count, channel_count = _size(rng, theme.rules)
    scaled = sensor_count > 1 and rng.random() < SCALED_SHARE
    costs = rng.permutation([theme.cost, *rng.choice(list(COSTS), sensor_count - 1)]).tolist()
    weights = _weights(rng, sensor_count, scaled)
    sensors = [_sensor(rng, cost, weight) for cost, weight in zip(costs, weights)]
    sources = [sensor.source for sensor in sensors]
    channels = _channels(rng, theme, sensor_count, channel_count)
    radio = Radio(
        price=_price(rng, sources, channels, theme.wait) if "price" in theme.rules else None,
        budget=_budget(rng, sensor_count) if "budget" in theme.rules else None,
        repeat="repeat" in theme.rules,
    )
    kinds = {*costs, theme.channels, *(theme.rules or ["plain"])}
    if scaled:
        kinds.add("scales")
    return Scenario(sources, channels, radio), _describe(sensors, channels, radio), kinds


def _size(rng: np.random.Generator, rules: tuple[str, ...]) -> tuple[int, int]:
    """Large sizes are drawn more often, because more of them are rejected."""
    while True:
        sensors = _pick(rng, {1: 0.06, 2: 0.22, 3: 0.3, 4: 0.42})
        channels = _pick(rng, {1: 0.45, 2: 0.35, 3: 0.2})
        fits = channels > 1 if "repeat" in rules else channels <= sensors
        if fits:
            return sensors, channels


def _weights(rng: np.random.Generator, count: int, scaled: bool) -> list[float]:
    if not scaled:
        return [log_uniform(rng, 0.5, 3) for _ in range(count)]
    ratio = log_uniform(rng, 30, 1e4)
    between = [log_uniform(rng, 1, ratio) for _ in range(count - 2)]
    return rng.permutation([1, ratio, *between]).tolist()


def _sensor(rng: np.random.Generator, kind: str, weight: float) -> Sensor:
    source, words = COSTS[kind](rng)
    return Sensor(replace(source, weight=weight), f"{weight:g} x ({words})")


def _channels(rng: np.random.Generator, theme: Theme, sensors: int, channels: int) -> TwoState:
    """One link is always of the theme's kind. Some of the others are ordinary."""
    kind = theme.channels
    per_link = kind.endswith("links")
    other = "links" if per_link else "ordinary"
    # Several credits make too many states, unless equal channels let each sensor be solved alone.
    alike = "budget" in theme.rules and not per_link and rng.random() < 0.6
    count = sensors * channels if per_link else channels
    laws = [_law(rng, kind)]
    while len(laws) < count:
        next_kind = kind if rng.random() < 0.65 else other
        laws.append(laws[0] if alike else _law(rng, next_kind))
    p, q = rng.permutation(laws).T
    if per_link:
        return Links(p.reshape(sensors, channels), q.reshape(sensors, channels))
    return GilbertElliott(p, q)


def _law(rng: np.random.Generator, kind: str) -> tuple[float, float]:
    """A link's p and q."""
    if kind.startswith("bursty"):
        delivery = uniform(rng, 0.3, 0.9)
        forgetting = log_uniform(rng, 0.05, 0.6)
        return rounded(forgetting * (1 - delivery)), rounded(forgetting * delivery)
    low, high = {"ordinary": (0.5, 0.98), "bad": (0.05, 0.35), "reliable": (1, 1), "links": (0.15, 1)}[kind]
    success = log_uniform(rng, low, high)
    return 1 - success, success


def _price(
    rng: np.random.Generator, sources: list[Source], channels: TwoState, wait: int
) -> float | list[float]:
    """A price at which one of the sensors, or each, would like to wait about `wait` slots."""
    costs = CostTable(sources).up_to(wait + 1)
    # On a reliable channel, waiting just so long is best at the price sum(c(wait) - c(tau)).
    prices = (costs[:, -1:] - costs).sum(1) * channels.delivery.mean()
    prices = [rounded(price * rng.uniform(0.3, 1), 2) for price in prices]
    return prices if rng.random() < 0.3 else float(rng.choice(prices))


def _budget(rng: np.random.Generator, sensors: int) -> float | list[float]:
    """The same for all sensors, or one for each, or a tight one for a single sensor."""
    budgets = rng.choice(BUDGETS, sensors)
    style = rng.choice(["same", "each", "single"])
    if style == "same":
        return float(budgets[0])
    if style == "single":
        budgets = np.where(np.arange(sensors) == rng.integers(sensors), budgets, 1)
    return budgets.tolist()


def _describe(sensors: list[Sensor], channels: TwoState, radio: Radio) -> str:
    law = f"success {channels.q.tolist()}"
    if not channels.memoryless:
        law = f"p {channels.p.round(6).tolist()}, q {channels.q.tolist()}"
    parts = [f"{len(sensors)}x{channels.count}", ", ".join(sensor.words for sensor in sensors), law]
    for name, value in (("price", radio.price), ("budget", radio.budget)):
        if value is not None:
            parts.append(f"{name} {value.tolist()}")
    if radio.repeat:
        parts.append("repeats")
    return "; ".join(parts)


def _solved_if_fit(scenario: Scenario) -> Solved | None:
    """The whole rule for rejecting a problem."""
    if scenario.knowledge.prices.max() > MOST_PRICE or not _has_light_tails(scenario):
        return None
    try:
        solved = solve(scenario, LIMITS)
    except Unsolved:
        return None
    return solved if _is_measurable(solved) else None


def _has_light_tails(scenario: Scenario) -> bool:
    """Whether outages die out fast enough for each cost, even on its worst link and within its budget."""
    knowledge = scenario.knowledge
    loss_after_loss = np.broadcast_to(1 - scenario.channels.q, (knowledge.sensors, knowledge.channels))
    decay = loss_after_loss.max(1) ** scenario.radio.shares(knowledge.sensors)
    growth = knowledge.spectral_radii**2
    return bool((growth**FINITE_MOMENT * decay < 1).all())


def _is_measurable(solved: Solved) -> bool:
    """Whether the excess is well above zero, is not carried by rare events, and depends on the actions."""
    deviation = np.sqrt(sum(part.variance for part in solved.parts))
    stakes = sum(part.stakes for part in solved.parts)
    above_zero = solved.excess > LEAST_EXCESS * max(solved.scenario.knowledge.floor, 1)
    return above_zero and deviation < MOST_DEVIATION * solved.excess and stakes > LEAST_STAKES * solved.excess


def _kinds_of_solution(solved: Solved) -> set[str]:
    arrivals = np.concatenate([part.arrivals for part in solved.parts])
    # A sensor that is never served keeps a trace of its first slots.
    rarely_served = (arrivals > 1e-5) & (arrivals < 1 / LONG_WAIT)
    return {"long waits"} if solved.scenario.radio.price is not None and rarely_served.any() else set()


def main() -> None:
    parser = argparse.ArgumentParser(description="Describe odd problems, with their optimal excess.")
    parser.add_argument("seeds", type=int, nargs="+")
    for seed in parser.parse_args().seeds:
        problem = draw(seed)
        print(f"{seed}: {problem.description}; excess {problem.solved.excess:.5g}", flush=True)


if __name__ == "__main__":
    main()
