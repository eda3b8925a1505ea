"""From the value of each delivery to an action: forecasts, prices, failed sensors and the assignment.

A policy chooses once in a slot, within the credit. It revises that choice only if a sensor seems to have
failed, or if a call is due under `radio.max_silence`. The simulator and the gateway enforce the radio's
rules on any action. A policy anticipates them here because it knows which packet is cheapest to give up.
"""

from typing import NamedTuple, Protocol

import numpy as np

from sensched import compat
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.problem.tracking import tracked
from sensched.scheduling.assignment import assign, assign_under
from sensched.scheduling.budget_prices import Pricing, pricing_for
from sensched.scheduling.chances import of_senders
from sensched.scheduling.channel_forecast import channel_forecast_for
from sensched.scheduling.exploration_bonus import ExplorationBonus, exploration_bonus_for
from sensched.scheduling.failed_sensors import PROBE_CHANCE, FailureDetector, probing_values, with_due_calls
from sensched.scheduling.forecasts.choice import counting_forecaster
from sensched.scheduling.forecasts.protocol import Forecaster, repeated
from sensched.scheduling.pending import LogValuesOf, expected_log_values, mean_observation, under_way
from sensched.scheduling.protocol import Policy, State


class _Stateful(Protocol):
    state: State


class Terms(NamedTuple):
    """All that a slot's choice depends on, apart from the delivery values.

    Attributes:
        chances: (R, N or 1, M), of success.
        log_prices: (R or 1, N), of one transmission.
        copies: (R, N), how many channels each sensor may take.
        failed: (R, N), the sensors that seem to have failed. None if all are taken to work.
        due: (R, N), those of them that are to be probed now.
    """

    chances: np.ndarray
    log_prices: np.ndarray
    copies: np.ndarray
    failed: np.ndarray | None = None
    due: np.ndarray | None = None

    def with_probes(self, values: np.ndarray) -> np.ndarray:
        """The positive delivery `values` (R, N), with failed sensors last in line, or first if due."""
        if self.failed is None or self.due is None or not self.failed.any():
            return values
        return np.exp(probing_values(np.log(values), self.log_prices, self.failed, self.due))


class Dispatcher:
    """What every policy that learns the channels shares. In each slot, call `choose` and then `observe`.

    Its parts are chosen once, to suit the problem. Their arrays make up one state, so no two parts
    may give an array the same name.

    Args:
        knowledge: the problem.
        forecaster: learns the success chances.
        watching: whether it serves a policy, which detects failed sensors and eases into its budget.
            In training it does neither.
    """

    tests_suspects = True
    """Whether a sensor that keeps losing must let the others try its channel."""

    def __init__(self, knowledge: Knowledge, forecaster: Forecaster, watching: bool = True) -> None:
        if compat.overrides(self, "chances", "copies", "spare_the_dead") or compat.overrides(
            forecaster, "chances"
        ):
            forecaster = compat.old("old_scheduling.adopt_overrides")(self, forecaster)
        self.knowledge = knowledge
        self.forecaster = forecaster
        self.channel_forecast = channel_forecast_for(knowledge, forecaster)
        self.watching = watching
        self.exploration_bonus = exploration_bonus_for(knowledge)
        self.pricing = pricing_for(knowledge, settled=not watching)
        self.detector = FailureDetector(
            knowledge.sensors, knowledge.channels, knowledge.radio.command_loss > 0
        )
        self._first_state = _copied(self.state_dict())

    def use(self, pricing: Pricing | None = None, bonus: ExplorationBonus | None = None) -> None:
        """Go on with these parts, as they start, in place of those that suit the problem by default."""
        self.pricing = pricing or self.pricing
        self.exploration_bonus = bonus or self.exploration_bonus
        self._first_state |= _copied(_joined([part for part in (pricing, bonus) if part]))
        self._first_state = {name: self._first_state[name] for name in self.state_dict()}

    def reset(self, rollouts: int, learned: State | None = None) -> None:
        """Start each rollout afresh, or from the `learned()` state of another dispatcher."""
        self.load_state_dict(repeated(self._first_state | (learned or {}), rollouts))

    # Deciding.

    def link_chances(self, observation: Observation) -> np.ndarray:
        """(R, N or 1, M): the success chances to decide by. They are for the slot after any pending ones."""
        return self._chances_with_bonus(observation, observation.open_slots)

    def played_chances(self, observation: Observation) -> np.ndarray:
        """The same for the slot whose outcomes come next."""
        return self._chances_with_bonus(observation, 0)

    def _chances_with_bonus(self, observation: Observation, ahead: int) -> np.ndarray:
        chances = self.exploration_bonus.in_every_slot(self.channel_forecast.by_channel(observation, ahead))
        return self.channel_forecast.by_call(chances, observation, ahead)

    def forecast(self, observation: Observation, ahead: int = 0) -> np.ndarray:
        """The forecaster's own chances (R, N or 1, M), for the next outcomes or for so many slots `ahead`."""
        chances = self.channel_forecast.by_channel(observation, ahead)
        return self.channel_forecast.by_call(chances, observation, ahead)

    def expected(self, observation: Observation, log_values_of: LogValuesOf) -> np.ndarray:
        """(R, N): the log values in the slot being decided, weighed over the outcomes of pending slots."""
        if not observation.open_slots:
            return log_values_of(observation)
        chances = self._pending_chances(observation)
        return expected_log_values(self.knowledge, observation, chances, log_values_of)

    def priors(self, observation: Observation) -> np.ndarray:
        """(R, P, n, n): the mean covariances in the slot being decided, if nothing arrives in it."""
        if observation.open_slots:
            observation = mean_observation(self.knowledge, observation, self._pending_chances(observation))
        covariances, _ = tracked(observation)
        return self.knowledge.filters.predict(covariances)

    def _pending_chances(self, observation: Observation) -> list[np.ndarray]:
        return [self.forecast(observation, ahead) for ahead in range(observation.open_slots)]

    def log_prices(self, credit: np.ndarray | None) -> np.ndarray:
        """(R or 1, N): the log of what a transmission must be worth. Without `credit`, the usual one."""
        return self.pricing.log_totals(credit)

    def choose(self, observation: Observation, log_worths: np.ndarray) -> np.ndarray:
        """The actions (R, M) that gain most, by the log delivery values (R, N), as if all sensors worked."""
        radio = self.knowledge.radio
        chances = self.link_chances(observation)
        if radio.plain:
            return assign(log_worths, chances)
        log_prices = self.pricing.log_totals(observation.credit)
        return assign_under(radio, log_worths, chances, log_prices, radio.copies(observation))

    def gain(self, observation: Observation, log_worths: np.ndarray, action: np.ndarray) -> float:
        """What `choose` maximises, for one rollout, in multiples of the largest value."""
        holds = action == np.arange(self.knowledge.sensors)[:, None]
        missed = (1 - holds * self.link_chances(observation)[0]).prod(1)
        log_unit = log_worths.max()
        values = np.exp(log_worths[0] - log_unit)
        log_prices = self.log_prices(observation.credit)[0] - log_unit
        prices = np.exp(log_prices.clip(max=100))
        return float(values @ (1 - missed) - prices @ holds.sum(1))

    def terms(self, observation: Observation) -> Terms:
        """The terms of the coming slot, as if all sensors worked."""
        copies = self.knowledge.radio.copies(observation)
        return Terms(self.link_chances(observation), self.log_prices(observation.credit), copies)

    # Revising a choice.

    def avoid_failed_sensors(
        self, observation: Observation, action: np.ndarray, log_values_of: LogValuesOf
    ) -> np.ndarray:
        """`action`, assigned again wherever a sensor has failed or a suspect has to give way."""
        rollouts = self.must_choose_again(action)
        if rollouts.size:
            chances, log_prices, copies, failed, due = self.terms_with_failures(observation, rollouts)
            assert failed is not None and due is not None
            log_values = self.expected(observation, log_values_of)[rollouts]
            log_values = probing_values(log_values, log_prices, failed, due)
            action[rollouts] = assign_under(self.knowledge.radio, log_values, chances, log_prices, copies)
        return action

    def enforce_max_silence(
        self, observation: Observation, action: np.ndarray, log_values_of: LogValuesOf
    ) -> np.ndarray:
        """`action`, with the calls that are due in place of those of least value.

        It plans ahead of the part `MaxSilence`, which knows no values, and then finds nothing to change.
        """
        radio = self.knowledge.radio
        if radio.max_silence is None or observation.uncalled is None:
            return action
        return with_due_calls(
            radio.permitted(action, observation.credit),
            radio.max_silence,
            observation.uncalled,
            self.detector,
            may_send=radio.copies(observation) > 0,
            chances=self.link_chances(observation),
            log_values=lambda: self.expected(observation, log_values_of),
        )

    def must_choose_again(self, action: np.ndarray) -> np.ndarray:
        """The rollouts in which a sensor has failed, or a suspect has to give up its channel in `action`."""
        if not self.detector.has_suspects:
            return np.zeros(0, int)
        barred = self._barred()
        must_give_way = (barred == action) & (barred != IDLE)
        return np.flatnonzero(self.detector.failed.any(1) | must_give_way.any(1))

    def terms_with_failures(self, observation: Observation, rollouts: np.ndarray) -> Terms:
        """The terms of those `rollouts`, in which a failed sensor gets one channel if its probe is due."""
        usual = self.terms(observation)
        failed = self.detector.failed[rollouts]
        due = (self.detector.due & ~under_way(observation))[rollouts]
        allowed = np.arange(self.knowledge.sensors)[:, None] != self._barred()[rollouts, None]
        chances = np.maximum(usual.chances[rollouts], PROBE_CHANCE * due[..., None]) * allowed
        return Terms(
            chances=self.exploration_bonus.for_suspects(chances, rollouts),
            log_prices=np.broadcast_to(usual.log_prices, usual.copies.shape)[rollouts],
            copies=np.minimum(usual.copies[rollouts], np.where(failed, due, self.knowledge.channels)),
            failed=failed,
            due=due,
        )

    def _barred(self) -> np.ndarray:
        return np.where(self.tests_suspects, self.detector.barred, IDLE)

    # Learning.

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        """Learn that the calls `action` (R, M) that followed `observation` had the outcomes `acks`."""
        heard = self._detect_failures(observation, action, acks) if self.watching else action
        self.channel_forecast.learn(observation, heard, acks)
        senders, outcomes = next(self.channel_forecast.outcomes_by_channel(observation, action, acks))
        self.exploration_bonus.observe(senders, outcomes)
        self.pricing.observe(observation.credit)

    def _detect_failures(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> np.ndarray:
        """`action` without the losses that are put down to sensors, which would spoil the forecasts."""
        had_suspects = self.detector.has_suspects
        heard = self.detector.observe(action, acks, of_senders(self.forecast(observation), action))
        if had_suspects:
            self.exploration_bonus.observe_suspects(action, acks, blamed=heard != action)
        return heard

    # The state.

    def learned(self) -> State:
        """A copy of what is worth keeping from training, and so not the failure detector's state."""
        kept = _joined([self.exploration_bonus, self.forecaster, self.channel_forecast])
        return _copied(kept | self.pricing.learned())

    def state_dict(self) -> State:
        """The arrays of all parts, by name. They are not copies."""
        return _joined(self._parts())

    def load_state_dict(self, state: State) -> None:
        """Take over the arrays of `state`. Any that it lacks go back to how they start."""
        for part in self._parts():
            part.state = {
                name: state[name] if name in state else self._first_state[name].copy() for name in part.state
            }
        self.channel_forecast.forget()

    def _parts(self) -> list[_Stateful]:
        return [self.exploration_bonus, self.forecaster, self.channel_forecast, self.detector, self.pricing]

    chances = compat.OldMember("old_scheduling.dispatcher_chances")
    copies = compat.OldMember("old_scheduling.copies")
    spare_the_dead = compat.OldMember("old_scheduling.spare_the_dead")
    watch = compat.OldAttribute("detector")
    budget = compat.OldMember("old_scheduling.budget", property)
    state = compat.OldMember("old_scheduling.own_state", property)


def _joined(parts: list[_Stateful]) -> State:
    return {name: array for part in parts for name, array in part.state.items()}


def _copied(state: State) -> State:
    return {name: array.copy() for name, array in state.items()}


class Dispatching(Policy):
    """A policy that says what each delivery is worth, and leaves the rest to a dispatcher.

    Args:
        knowledge: the problem.
        forecaster: learns the success chances. By default it counts the arrivals.
    """

    def __init__(self, knowledge: Knowledge, forecaster: Forecaster | None = None) -> None:
        self.knowledge = knowledge
        self.forecaster = forecaster or counting_forecaster(knowledge)
        self.dispatcher = Dispatcher(knowledge, self.forecaster)
        if compat.overrides(self, "log_worths"):
            vars(self)["log_delivery_values"] = self.log_worths

    def log_delivery_values(self, observation: Observation) -> np.ndarray:
        """(R, N), in the units of the cost. Unless overridden: what a delivery saves in this slot alone.

        It may ignore pending slots. Under a delay, it is asked about each way in which they can end.
        """
        savings = self.knowledge.tracker.savings(observation)
        return np.log(savings.clip(1e-300, 1e300))

    def prefer(self, observation: Observation) -> np.ndarray:
        """The actions (R, M) while all sensors work."""
        log_values = self.dispatcher.expected(observation, self.log_delivery_values)
        return self.dispatcher.choose(observation, log_values)

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.dispatcher.reset(rollouts)

    def act(self, observation: Observation) -> np.ndarray:
        action = self.avoid_failed_sensors(observation, self.prefer(observation))
        return self.dispatcher.enforce_max_silence(observation, action, self.log_delivery_values)

    def avoid_failed_sensors(self, observation: Observation, action: np.ndarray) -> np.ndarray:
        """`action`, chosen again wherever a sensor has failed or a suspect has to give way."""
        return self.dispatcher.avoid_failed_sensors(observation, action, self.log_delivery_values)

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        self.dispatcher.observe(observation, action, acks)

    log_worths = compat.OldMember("old_scheduling.log_worths")


class WithFailureDetection(Dispatching):
    """Adds failure detection to a `policy` without memory. That decides alone until a sensor has failed."""

    def __init__(self, knowledge: Knowledge, policy: Policy) -> None:
        super().__init__(knowledge)
        self._policy = policy
        self.dispatcher.tests_suspects = False

    def prefer(self, observation: Observation) -> np.ndarray:
        return self._policy.act(observation)
