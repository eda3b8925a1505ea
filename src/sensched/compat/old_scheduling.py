"""Old methods of the policies and their parts. Their chances had one of two shapes."""

from functools import wraps
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.baselines.periodic import Periodic
from sensched.scheduling.budget_prices import BudgetPrices
from sensched.scheduling.chances import by_link
from sensched.scheduling.dispatch import Dispatcher
from sensched.scheduling.forecasts.levels import LevelCounts
from sensched.scheduling.forecasts.links import LinkCounts
from sensched.scheduling.forecasts.mixture import HistoryMixture
from sensched.scheduling.forecasts.outcomes import OutcomeCounts
from sensched.scheduling.protocol import State


def install() -> None:
    for owner, name, member in [
        (OutcomeCounts, "chances", _chances_by_channel),
        (HistoryMixture, "chances", _chances_by_channel),
        (LevelCounts, "chances", _chances_by_link),
        (LinkCounts, "chances", _chances_by_link),
        (Dispatcher, "__init__", _dispatcher_init),
        (Dispatcher, "chances", _dispatcher_chances),
        (Dispatcher, "copies", _copies),
        (Dispatcher, "budget", property(_budget)),
        (Dispatcher, "state", property(_own_state)),
        (Periodic, "runs_unhindered", _runs_unhindered),
    ]:
        setattr(owner, name, member)


def _chances_by_channel(forecaster: Any, observation: Observation) -> np.ndarray:
    return forecaster.link_chances(observation)[:, 0]


def _chances_by_link(forecaster: Any, observation: Observation) -> np.ndarray:
    return forecaster.link_chances(observation)


def _dispatcher_chances(dispatcher: Dispatcher, observation: Observation) -> np.ndarray:
    chances = Dispatcher.link_chances(dispatcher, observation)
    by_sensor = dispatcher.knowledge.per_link or dispatcher.knowledge.levels or chances.shape[1] > 1
    return chances if by_sensor else chances[:, 0]


def _copies(dispatcher: Dispatcher, observation: Observation) -> np.ndarray:
    return dispatcher.knowledge.radio.copies(observation)


def _budget(dispatcher: Dispatcher) -> BudgetPrices | None:
    return dispatcher.pricing if isinstance(dispatcher.pricing, BudgetPrices) else None


def _own_state(dispatcher: Dispatcher) -> State:
    return dispatcher.curiosity.state


def _runs_unhindered(periodic: Periodic) -> bool:
    return periodic.knowledge.radio.can_afford(periodic.table, periodic.knowledge.sensors)


_live_init = Dispatcher.__init__


@wraps(_live_init)
def _dispatcher_init(self: Dispatcher, knowledge: Knowledge, forecaster: Any, watching: bool = True) -> None:
    """A forecaster that wrote its own `chances` is asked through that, and so is such a dispatcher."""
    kind: Any = type(self)
    if kind.copies is not _copies:
        raise InputError(f"{kind.__name__}.copies would not be called: override Radio.copies instead")
    if kind.chances is not _dispatcher_chances:
        vars(self)["link_chances"] = lambda observation: by_link(kind.chances(self, observation))
    chances = getattr(type(forecaster), "chances", None)
    if chances not in (None, _chances_by_channel, _chances_by_link):
        forecaster = _OldForecaster(forecaster)
    _live_init(self, knowledge, forecaster, watching)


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
