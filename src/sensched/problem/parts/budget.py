"""What a transmission costs its sensor: credit under `radio.budget`, and `radio.price`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from sensched.checks import InputError
from sensched.problem.parts.protocol import Outcome, Part, State
from sensched.problem.radio import Radio

if TYPE_CHECKING:
    from sensched.problem.knowledge import Knowledge
    from sensched.problem.observation import Observation


@dataclass(frozen=True, eq=False)
class Budget(Part):
    """Drops the calls of a sensor that has no credit. A call is paid for when it is decided.

    The radio says how credit is earned and spent, since policies plan with that too.
    """

    arrays = ("credit",)

    radio: Radio
    sensors: int

    @classmethod
    def of(cls, knowledge: "Knowledge") -> Self | None:
        radio = knowledge.radio
        # A user's subclass may hold calls back by a rule of its own, with or without credit.
        may_forbid = radio.budgeted or type(radio) is not Radio
        return cls(radio, knowledge.sensors) if may_forbid else None

    def start(self, rollouts: int) -> State:
        return _holding(self.radio.first_credit(rollouts, self.sensors))

    def start_episode(self, rollouts: int, previous: State) -> State:
        """Credit carries on, because a budget is about the long run."""
        return self.shown(previous) or self.start(rollouts)

    def restrict(self, state: State, action: np.ndarray) -> np.ndarray:
        return self.radio.permitted(action, state.get("credit"))

    def decide(self, state: State, action: np.ndarray) -> State:
        return _holding(self.radio.credit_after(state.get("credit"), action))

    def shown(self, state: State) -> State:
        return _holding(state.get("credit"))

    def features(self, observation: "Observation", scaled: bool) -> list[np.ndarray]:
        if observation.credit is None:
            if self.radio.budgeted:
                raise InputError("this network was trained under radio.budget, and needs the sensors' credit")
            return []
        return [np.log1p(observation.credit) if scaled else observation.credit]


@dataclass(frozen=True, eq=False)
class Price(Part):
    """Adds to each process's cost what its sensors pay for their calls."""

    with_prices: Callable[[np.ndarray, np.ndarray], np.ndarray]

    @classmethod
    def of(cls, knowledge: "Knowledge") -> Self | None:
        return None if knowledge.radio.price is None else cls(knowledge.with_prices)

    def add_cost(self, costs: np.ndarray, state: State, outcome: Outcome) -> np.ndarray:
        return self.with_prices(costs, outcome.calls)


def _holding(credit: np.ndarray | None) -> State:
    return {} if credit is None else {"credit": credit}
