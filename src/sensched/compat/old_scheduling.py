"""Old methods of the policies and their parts. Their chances had one of two shapes."""

from typing import Any, Protocol

import numpy as np

from sensched.checks import InputError
from sensched.compat import overrides
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.baselines.periodic import Periodic
from sensched.scheduling.budget_prices import BudgetPrices
from sensched.scheduling.chances import by_link
from sensched.scheduling.dispatch import Dispatcher
from sensched.scheduling.forecasts import protocol
from sensched.scheduling.protocol import State


def chances_by_channel(forecaster: Any, observation: Observation) -> np.ndarray:
    return forecaster.link_chances(observation)[:, 0]


def chances_by_link(forecaster: Any, observation: Observation) -> np.ndarray:
    return forecaster.link_chances(observation)


def dispatcher_chances(dispatcher: Dispatcher, observation: Observation) -> np.ndarray:
    chances = Dispatcher.link_chances(dispatcher, observation)
    by_sensor = dispatcher.knowledge.per_link or dispatcher.knowledge.levels or chances.shape[1] > 1
    return chances if by_sensor else chances[:, 0]


def copies(dispatcher: Dispatcher, observation: Observation) -> np.ndarray:
    return dispatcher.knowledge.radio.copies(observation)


def budget(dispatcher: Dispatcher) -> BudgetPrices | None:
    return dispatcher.pricing if isinstance(dispatcher.pricing, BudgetPrices) else None


def own_state(dispatcher: Dispatcher) -> State:
    return dispatcher.exploration_bonus.state


def log_worths(policy: Any, observation: Observation) -> np.ndarray:
    return type(policy).log_delivery_values(policy, observation)


def spare_the_dead(dispatcher: Any, observation: Observation, action: np.ndarray, worths: Any) -> np.ndarray:
    return type(dispatcher).avoid_failed_sensors(dispatcher, observation, action, worths)


def runs_unhindered(periodic: Periodic) -> bool:
    return periodic.knowledge.radio.can_afford(periodic.table, periodic.knowledge.sensors)


def adopt_overrides(dispatcher: Dispatcher, forecaster: Any) -> Any:
    """Have a dispatcher or a forecaster asked through the `chances` that it wrote. Gives the forecaster."""
    kind: Any = type(dispatcher)
    if overrides(dispatcher, "copies"):
        raise InputError(f"{kind.__name__}.copies would not be called: override Radio.copies instead")
    if overrides(dispatcher, "chances"):
        vars(dispatcher)["link_chances"] = lambda observation: by_link(kind.chances(dispatcher, observation))
    if overrides(dispatcher, "spare_the_dead"):
        vars(dispatcher)["avoid_failed_sensors"] = dispatcher.spare_the_dead
    return _OldForecaster(forecaster) if overrides(forecaster, "chances") else forecaster


class Forecaster(protocol.Forecaster, Protocol):
    def chances(self, observation: Observation) -> np.ndarray:
        """(R, M), or (R, N, M) if the chances differ by sensor."""


class _OldForecaster:
    """Gives `link_chances` to a forecaster that has `chances`."""

    def __init__(self, forecaster: Any) -> None:
        self._forecaster = forecaster

    @property
    def state(self) -> State:
        return self._forecaster.state

    @state.setter
    def state(self, state: State) -> None:
        self._forecaster.state = state

    def chances(self, observation: Observation) -> np.ndarray:
        return self._forecaster.chances(observation)

    def link_chances(self, observation: Observation) -> np.ndarray:
        return by_link(self.chances(observation))

    def chances_after(self) -> np.ndarray | None:
        return self._forecaster.chances_after()

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        self._forecaster.update(observation, action, acks)


def table_length(knowledge: Knowledge) -> int:
    return knowledge.grid.length
