"""The least long-run excess of a small problem, found without any of sensched's analyses or agents.

The excess is the cost above the floor. It is the least for a gateway that knows the channels' law, but
sees only its own acknowledgements. Holding times are capped, which can only lower the cost. Each cap
is raised until the best policy, charged its true costs beyond the caps, pays hardly any more.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from odd_solver_chain import Chain, Limits, Optimum, build_chain, optimise
from odd_solver_model import HoldingTime, Model, State, independent_parts, whole_model

from sensched import Scenario

# The share of the excess that all caps together may hide.
ACCURACY = 5e-4
CAP_GROWTH = 1.4
# Costs are followed for so many slots beyond a cap, or until hardly any outage lasts that long.
HORIZON = 8192
NEGLIGIBLE_CHANCE = 1e-15


@dataclass(frozen=True, eq=False)
class Part:
    """The solution for sensors that compete with no others.

    Attributes:
        keys: its states, in rising order.
        values: how much more the best policy costs in all from each state than from the first.
        excess: that policy's long-run cost above the floor.
        variance: of the cost of its holding times, from slot to slot.
        stakes: what one action drawn at random would lose, on average over its slots.
        arrivals: for each sensor, the share of the slots in which its packet arrives.
    """

    model: Model
    keys: np.ndarray
    values: np.ndarray
    excess: float
    variance: float
    stakes: float
    arrivals: list[float]

    def value(self, state: State) -> np.ndarray:
        """Beyond a cap, the value at the cap. A state that cannot occur gets a neighbour's."""
        positions = np.searchsorted(self.keys, self.model.key(state))
        return self.values.take(positions, mode="clip")


@dataclass(frozen=True, eq=False)
class Solved:
    """A scenario's solution, which can be pickled."""

    model: Model
    parts: list[Part]

    @property
    def scenario(self) -> Scenario:
        return self.model.scenario

    @property
    def excess(self) -> float:
        """The least long-run cost above the floor."""
        return sum(part.excess for part in self.parts)

    def value(self, state: State) -> np.ndarray:
        return sum(part.value(state) for part in self.parts)


def solve(scenario: Scenario, limits: Limits | None = None) -> Solved:
    """Solve `scenario` to within 0.1% of its excess, or raise `Unsolved`."""
    model = whole_model(scenario)
    return Solved(model, [_solve_part(part, limits or Limits()) for part in independent_parts(model)])


def _solve_part(model: Model, limits: Limits) -> Part:
    part = None
    while True:
        chain = build_chain(model, limits)
        guess = part.value(model.state_of(chain.keys)) if part else np.zeros(len(chain.keys))
        optimum = optimise(chain, guess)
        part = _summary(model, chain, optimum)
        holding_times = tuple(_with_fit_cap(counter, part, optimum) for counter in model.holding_times)
        if holding_times == model.holding_times:
            return part
        model = replace(model, holding_times=holding_times)


def _summary(model: Model, chain: Chain, optimum: Optimum) -> Part:
    state = model.state_of(chain.keys)
    holding = model.holding_excess(state)
    deviations = holding - optimum.occupancy @ holding
    action_values = chain.action_values(optimum.values)
    regrets = action_values - action_values.min(0)
    mean_regrets = regrets.mean(0, where=np.isfinite(regrets))
    return Part(
        model=model,
        keys=chain.keys,
        values=optimum.values,
        excess=optimum.excess,
        variance=float(optimum.occupancy @ deviations**2),
        stakes=float(optimum.occupancy @ mean_regrets),
        arrivals=[float(optimum.occupancy @ (state[each.name] == 0)) for each in model.holding_times],
    )


def _with_fit_cap(counter: HoldingTime, part: Part, optimum: Optimum) -> HoldingTime:
    allowed = ACCURACY * part.excess / len(part.model.holding_times)
    if _hides_more_than(allowed, counter, part, optimum):
        return replace(counter, top=math.ceil(CAP_GROWTH * counter.top))
    return counter


def _hides_more_than(allowed: float, counter: HoldingTime, part: Part, optimum: Optimum) -> bool:
    """Sums each rise of the cost beyond the cap, times the chance that the holding time gets so far."""
    model = part.model
    costs = model.excess_table(counter.sensor, counter.top + HORIZON)[counter.top :]
    at_cap = np.flatnonzero(model.state_of(part.keys)[counter.name] == counter.top)
    staying = optimum.moves[at_cap][:, at_cap].T
    chances = optimum.occupancy[at_cap]
    hidden = 0.0
    for slot in range(1, HORIZON):
        chances = staying @ chances
        chance = chances.sum()
        if chance < NEGLIGIBLE_CHANCE or hidden + chance * (costs[-1] - costs[slot - 1]) <= allowed:
            return False
        hidden += chance * (costs[slot] - costs[slot - 1])
        if hidden > allowed:
            return True
    return False
