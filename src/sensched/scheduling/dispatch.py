"""From the worth of each delivery to an action: forecasts, prices, dead sensors and the assignment."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sensched.problem.channels.protocol import used
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE, ROUNDING
from sensched.scheduling.assignment import assign, assign_under
from sensched.scheduling.budget_prices import BudgetPrices
from sensched.scheduling.dead_sensors import Watch
from sensched.scheduling.forecasts.channels import Forecaster, counting_forecaster, repeated
from sensched.scheduling.protocol import Policy, State

# A channel that has been idle this long looks perfect, so that one which has recovered is found.
CURIOUS_AFTER = 1000.0
# In logarithms: how far a probe outbids the live sensors, and how far below them a dead one waits.
PROBE_LEAD, DEAD_LAG = 4.0, 20.0


class Dispatcher:
    """What every policy that learns the channels shares. Call `chances`, `choose` and `observe` in turn."""

    tests_suspects = True
    """Whether a sensor that keeps losing must let the others try its channel."""

    def __init__(self, knowledge: Knowledge, forecaster: Forecaster, watching: bool = True) -> None:
        self.knowledge, self.forecaster, self.watching = knowledge, forecaster, watching
        self.watch = Watch(knowledge.sensors, knowledge.channels)
        self.budget = None if knowledge.radio.budget is None else BudgetPrices(knowledge)
        self.state: State = {}
        if knowledge.per_link:
            self.state["doubt"] = np.zeros((knowledge.sensors, 1, knowledge.channels))
        elif knowledge.radio.idles and not knowledge.levels:
            self.state["idle"] = np.zeros((1, knowledge.channels))
        with np.errstate(divide="ignore"):
            self._log_prices = np.log(knowledge.prices)
        self._first = {name: array.copy() for name, array in self.state_dict().items()}
        self._forecast: tuple[Observation, np.ndarray] | None = None

    def reset(self, rollouts: int, learned: State | None = None) -> None:
        """Start each rollout afresh, or from the `learned()` state of another dispatcher."""
        self.load_state_dict(repeated(self._first | (learned or {}), rollouts))

    def chances(self, observation: Observation) -> np.ndarray:
        """The chances to decide by: (R, M), or (R, N, M) if they differ by sensor."""
        chances = self._forecast_for(observation)
        if "idle" in self.state:
            return chances + (1 - chances) * np.minimum(self.state["idle"] / CURIOUS_AFTER, 1)
        return chances

    def log_prices(self, credit: np.ndarray | None) -> np.ndarray:
        """(R, N) or (1, N): what a transmission must be worth."""
        if self.budget is None:
            return self._log_prices[None]
        return np.logaddexp(self._log_prices, self.budget.log_prices(credit))

    def copies(self, observation: Observation) -> np.ndarray:
        """(R, N): how many channels each sensor may take."""
        if observation.credit is None:
            return np.full(observation.holding_times.shape, self.knowledge.channels)
        return (observation.credit + ROUNDING).astype(np.int64)

    def choose(self, observation: Observation, log_worths: np.ndarray) -> np.ndarray:
        """The actions that gain most, by `log_worths` (R, N), as if all sensors were alive."""
        if self.knowledge.radio.plain:
            return assign(log_worths, self.chances(observation))
        log_prices = np.broadcast_to(self.log_prices(observation.credit), log_worths.shape)
        chances, copies = self.chances(observation), self.copies(observation)
        return assign_under(self.knowledge.radio, log_worths, chances, log_prices, copies)

    def gain(self, observation: Observation, log_worths: np.ndarray, action: np.ndarray) -> float:
        """What `choose` maximises, for one rollout, in multiples of the largest worth."""
        holds = action == np.arange(self.knowledge.sensors)[:, None]
        missed = (1 - holds * self.chances(observation)[0]).prod(1)
        logs = np.array([log_worths[0], self.log_prices(observation.credit)[0]]) - log_worths.max()
        worths, prices = np.exp(logs.clip(max=100))
        return float(worths @ (1 - missed) - prices @ holds.sum(1))

    def spare_the_dead(
        self, observation: Observation, action: np.ndarray, worths: Callable[[Observation], np.ndarray]
    ) -> np.ndarray:
        """`action`, chosen again by the log `worths` wherever a sensor is silent or has to give way."""
        if not self.watch.troubled:
            return action
        barred, silent = np.where(self.tests_suspects, self.watch.barred, IDLE), self.watch.silent
        rows = np.flatnonzero(silent.any(1) | ((barred == action) & (barred != IDLE)).any(1))
        if not rows.size:
            return action
        barred, silent, due, logs = (
            barred[rows],
            silent[rows],
            self.watch.due[rows],
            worths(observation)[rows],
        )
        log_prices = np.broadcast_to(self.log_prices(observation.credit), observation.holding_times.shape)[
            rows
        ]
        top = np.maximum(np.where(silent, logs.min(), logs).max(1, keepdims=True), log_prices + 3)
        logs = np.where(due, top + PROBE_LEAD, np.where(silent, logs.min(1, keepdims=True) - DEAD_LAG, logs))
        chances = self.chances(observation)[rows].reshape(len(rows), -1, action.shape[1])
        chances = np.maximum(chances, 0.1 * due[..., None]) * (
            np.arange(logs.shape[1])[:, None] != barred[:, None]
        )
        if "doubt" in self.state:
            doubt = self.state["doubt"][:, rows].swapaxes(0, 1)
            chances = chances / (1 + doubt - doubt.min(2, keepdims=True))
        copies = np.minimum(self.copies(observation)[rows], np.where(silent, due, action.shape[1]))
        action[rows] = assign_under(self.knowledge.radio, logs, chances, log_prices, copies)
        return action

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        heard = action
        if self.watching:
            chances, troubled = self._forecast_for(observation), self.watch.troubled
            heard = self.watch.observe(action, acks, chances if chances.ndim == 2 else used(chances, action))
            if troubled and "doubt" in self.state:
                # Links that a suspect has tried in vain give way to its others, until it is heard.
                rows, channels = np.nonzero(heard != action)
                self.state["doubt"][action[rows, channels], rows, channels] += 1
                self.state["doubt"][action[acks], acks.nonzero()[0]] = 0
        self.forecaster.update(observation, heard, acks)
        self._forecast = None
        if "idle" in self.state:
            self.state["idle"] = np.where(
                action == IDLE, self.state["idle"] + 1, 0.8 * acks * self.state["idle"]
            )
        if self.budget is not None and observation.credit is not None:
            self.budget.observe(observation.credit)

    def learned(self) -> State:
        """A copy of what is worth keeping from training: the forecasts and the budget's prices."""
        kept = self.state | self.forecaster.state | (self.budget.state if self.budget else {})
        return {name: array.copy() for name, array in kept.items()}

    def state_dict(self) -> State:
        return {name: array for part in self._parts() for name, array in part.state.items()}

    def load_state_dict(self, state: State) -> None:
        """Arrays that `state` lacks, as an older format does, go back to how they start."""
        for part in self._parts():
            part.state = {
                name: state[name] if name in state else self._first[name].copy() for name in part.state
            }
        self._forecast = None

    def _parts(self) -> list[Any]:
        return [self, self.forecaster, self.watch, *([self.budget] if self.budget else [])]

    def _forecast_for(self, observation: Observation) -> np.ndarray:
        if self._forecast is None or self._forecast[0] is not observation:
            self._forecast = observation, self.forecaster.chances(observation)
        return self._forecast[1]


class Dispatching(Policy):
    """A policy that says what each delivery is worth, and leaves the rest to a dispatcher."""

    def __init__(self, knowledge: Knowledge, forecaster: Forecaster | None = None) -> None:
        self.knowledge = knowledge
        self.forecaster = forecaster or counting_forecaster(knowledge)
        self.dispatcher = Dispatcher(knowledge, self.forecaster)

    def log_worths(self, observation: Observation) -> np.ndarray:
        """(R, N), in the units of the cost. Unless overridden: what a delivery saves in this slot alone."""
        savings = self.knowledge.tracker.savings(observation)
        return np.log(savings.clip(1e-300, 1e300))

    def prefer(self, observation: Observation) -> np.ndarray:
        """The action while all sensors are alive."""
        return self.dispatcher.choose(observation, self.log_worths(observation))

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.dispatcher.reset(rollouts)

    def act(self, observation: Observation) -> np.ndarray:
        return self.dispatcher.spare_the_dead(observation, self.prefer(observation), self.log_worths)

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        self.dispatcher.observe(observation, action, acks)


class Watched(Dispatching):
    """A policy that knows nothing of dead sensors. It decides alone until one is silent."""

    def __init__(self, knowledge: Knowledge, policy: Policy) -> None:
        super().__init__(knowledge)
        self._policy, self.dispatcher.tests_suspects = policy, False

    def prefer(self, observation: Observation) -> np.ndarray:
        return self._policy.act(observation)
