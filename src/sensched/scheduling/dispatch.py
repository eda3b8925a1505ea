"""From the worth of each delivery to an action: forecasts, prices, dead sensors and the assignment."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from sensched import compat
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.problem.tracking import tracked
from sensched.scheduling.assignment import assign_under, assignment_for
from sensched.scheduling.budget_prices import Pricing, pricing_for
from sensched.scheduling.chances import of_senders
from sensched.scheduling.curiosity import Curiosity, curiosity_for
from sensched.scheduling.dead_sensors import Watch, probing_chances, probing_worths
from sensched.scheduling.forecasts.choice import counting_forecaster
from sensched.scheduling.forecasts.protocol import Forecaster, repeated
from sensched.scheduling.max_silence_calls import Recalls
from sensched.scheduling.outlook import outlook_for
from sensched.scheduling.pending import WorthsOf, expected_log_worths, mean_observation, under_way
from sensched.scheduling.protocol import Policy, State


class _Stateful(Protocol):
    state: State


class Terms(NamedTuple):
    """All that a slot's choice depends on, apart from the worths.

    Attributes:
        chances: (R, N or 1, M), of success.
        log_prices: (R or 1, N), of one transmission.
        copies: (R, N), how many channels each sensor may take.
        silent: (R, N), the sensors that seem dead.
        due: (R, N), those of them that are to be probed now.
    """

    chances: np.ndarray
    log_prices: np.ndarray
    copies: np.ndarray
    silent: np.ndarray
    due: np.ndarray

    @classmethod
    def for_the_living(cls, chances: np.ndarray, log_prices: np.ndarray, copies: np.ndarray) -> Self:
        """Terms on which no sensor seems dead."""
        nobody = np.zeros(copies.shape, bool)
        return cls(chances, log_prices, copies, silent=nobody, due=nobody)

    def with_probes(self, worths: np.ndarray) -> np.ndarray:
        """The positive `worths` (R, N), with silent sensors last in line, or first if they are due."""
        if not self.silent.any():
            return worths
        return np.exp(probing_worths(np.log(worths), self.log_prices, self.silent, self.due))


class Dispatcher:
    """What every policy that learns the channels shares. In each slot, call `choose` and then `observe`.

    Its parts are chosen once, to suit the problem. Their arrays make up one state, so no two parts
    may give an array the same name.

    Args:
        knowledge: the problem.
        forecaster: learns the success chances.
        watching: whether it serves a policy, which looks out for dead sensors and eases into its budget.
            In training it does neither.
    """

    tests_suspects = True
    """Whether a sensor that keeps losing must let the others try its channel."""

    def __init__(self, knowledge: Knowledge, forecaster: Forecaster, watching: bool = True) -> None:
        if compat.overrides(self, "chances", "copies") or compat.overrides(forecaster, "chances"):
            forecaster = compat.old("old_scheduling.adopt_overrides")(self, forecaster)
        self.knowledge = knowledge
        self.forecaster = forecaster
        self.outlook = outlook_for(knowledge, forecaster)
        self.watching = watching
        self.curiosity = curiosity_for(knowledge)
        self.pricing = pricing_for(knowledge, settled=not watching)
        self.assignment = assignment_for(knowledge.radio, self.pricing)
        self.watch = Watch(knowledge.sensors, knowledge.channels, knowledge.radio.command_loss > 0)
        self._first_state = _copied(self.state_dict())

    def use(self, pricing: Pricing | None = None, curiosity: Curiosity | None = None) -> None:
        """Go on with these parts, as they start, in place of those that suit the problem by default."""
        self.pricing = pricing or self.pricing
        self.curiosity = curiosity or self.curiosity
        self.assignment = assignment_for(self.knowledge.radio, self.pricing)
        self._first_state.update(_copied(_joined([part for part in (pricing, curiosity) if part])))
        self._first_state = {name: self._first_state[name] for name in self.state_dict()}

    def reset(self, rollouts: int, learned: State | None = None) -> None:
        """Start each rollout afresh, or from the `learned()` state of another dispatcher."""
        start = dict(self._first_state)
        start.update(learned or {})
        self.load_state_dict(repeated(start, rollouts))

    # Deciding.

    def link_chances(self, observation: Observation) -> np.ndarray:
        """(R, N or 1, M): the success chances to decide by. They are for the slot after any pending ones."""
        return self._hoped_for(observation, observation.open_slots)

    def played_chances(self, observation: Observation) -> np.ndarray:
        """The same for the slot whose outcomes come next."""
        return self._hoped_for(observation, 0)

    def _hoped_for(self, observation: Observation, ahead: int) -> np.ndarray:
        chances = self.curiosity.in_every_slot(self.outlook.by_channel(observation, ahead))
        return self.outlook.by_call(chances, observation, ahead)

    def forecast(self, observation: Observation, ahead: int = 0) -> np.ndarray:
        """The forecaster's own chances (R, N or 1, M), for the next outcomes or for so many slots `ahead`."""
        return self.outlook.by_call(self.outlook.by_channel(observation, ahead), observation, ahead)

    def expected(self, observation: Observation, worths: WorthsOf) -> np.ndarray:
        """(R, N): the log `worths` in the slot being decided, weighed over the outcomes of pending slots."""
        if not observation.open_slots:
            return worths(observation)
        return expected_log_worths(self.knowledge, observation, self._pending_chances(observation), worths)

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
        """The actions (R, M) that gain most, by `log_worths` (R, N), as if all sensors were alive."""
        return self.assignment.choose(observation, log_worths, self.link_chances(observation))

    def gain(self, observation: Observation, log_worths: np.ndarray, action: np.ndarray) -> float:
        """What `choose` maximises, for one rollout, in multiples of the largest worth."""
        holds = action == np.arange(self.knowledge.sensors)[:, None]
        missed = (1 - holds * self.link_chances(observation)[0]).prod(1)
        log_unit = log_worths.max()
        worths = np.exp(log_worths[0] - log_unit)
        log_prices = self.log_prices(observation.credit)[0] - log_unit
        prices = np.exp(log_prices.clip(max=100))
        return float(worths @ (1 - missed) - prices @ holds.sum(1))

    def terms(self, observation: Observation) -> Terms:
        """The terms of the coming slot, as if all sensors were alive."""
        copies = self.knowledge.radio.copies(observation)
        return Terms.for_the_living(
            self.link_chances(observation), self.log_prices(observation.credit), copies
        )

    def spare_the_dead(self, observation: Observation, action: np.ndarray, worths: WorthsOf) -> np.ndarray:
        """`action`, chosen again by the log `worths` wherever a sensor is silent or has to give way."""
        rollouts = self.must_choose_again(action)
        if rollouts.size:
            chances, log_prices, copies, silent, due = self.wary_terms(observation, rollouts)
            log_worths = probing_worths(self.expected(observation, worths)[rollouts], log_prices, silent, due)
            action[rollouts] = assign_under(self.knowledge.radio, log_worths, chances, log_prices, copies)
        return action

    def call_the_roll(self, observation: Observation, action: np.ndarray, worths: WorthsOf) -> np.ndarray:
        """`action`, with the calls that a longest silence demands in place of those of least `worths`."""
        radio = self.knowledge.radio
        if radio.max_silence is None or observation.uncalled is None:
            return action
        return Recalls(radio.max_silence, self.watch).added_to(
            radio.permitted(action, observation.credit),
            observation.uncalled,
            may_send=radio.copies(observation) > 0,
            chances=self.link_chances(observation),
            log_worths=lambda: self.expected(observation, worths),
        )

    def must_choose_again(self, action: np.ndarray) -> np.ndarray:
        """The rollouts in which a sensor is silent, or has to give up its channel in `action`."""
        if not self.watch.troubled:
            return np.zeros(0, int)
        barred = self._barred()
        must_give_way = (barred == action) & (barred != IDLE)
        return np.flatnonzero(self.watch.silent.any(1) | must_give_way.any(1))

    def wary_terms(self, observation: Observation, rollouts: np.ndarray) -> Terms:
        """The terms of those `rollouts`, in which a silent sensor gets one channel if its probe is due."""
        usual = self.terms(observation)
        silent = self.watch.silent[rollouts]
        due = (self.watch.due & ~under_way(observation))[rollouts]
        chances = probing_chances(usual.chances[rollouts], due, self._barred()[rollouts])
        most_copies = np.where(silent, due, self.knowledge.channels)
        return Terms(
            chances=self.curiosity.for_suspects(chances, rollouts),
            log_prices=np.broadcast_to(usual.log_prices, usual.copies.shape)[rollouts],
            copies=np.minimum(usual.copies[rollouts], most_copies),
            silent=silent,
            due=due,
        )

    def _barred(self) -> np.ndarray:
        return np.where(self.tests_suspects, self.watch.barred, IDLE)

    # Learning.

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        """Learn that the calls `action` (R, M) that followed `observation` had the outcomes `acks`."""
        heard = self._keep_watch(observation, action, acks) if self.watching else action
        self.outlook.learn(observation, heard, acks)
        self.curiosity.observe(*next(self.outlook.lessons(observation, action, acks)))
        self.pricing.observe(observation.credit)

    def _keep_watch(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> np.ndarray:
        """`action` without the losses that are put down to dead sensors, which would spoil the forecasts."""
        was_troubled = self.watch.troubled
        heard = self.watch.observe(action, acks, of_senders(self.forecast(observation), action))
        if was_troubled:
            self.curiosity.observe_suspects(action, acks, blamed=heard != action)
        return heard

    # The state.

    def learned(self) -> State:
        """A copy of what is worth keeping from training, and so not the watch on dead sensors."""
        return _copied(_joined([self.curiosity, self.forecaster, self.outlook]) | self.pricing.learned())

    def state_dict(self) -> State:
        """The arrays of all parts, by name. They are not copies."""
        return _joined(self._parts())

    def load_state_dict(self, state: State) -> None:
        """Take over the arrays of `state`. Any that it lacks go back to how they start."""
        for part in self._parts():
            part.state = {
                name: state[name] if name in state else self._first_state[name].copy() for name in part.state
            }
        self.outlook.forget()

    def _parts(self) -> list[_Stateful]:
        return [self.curiosity, self.forecaster, self.outlook, self.watch, self.pricing]

    chances = compat.OldMember("old_scheduling.dispatcher_chances")
    copies = compat.OldMember("old_scheduling.copies")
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

    def log_worths(self, observation: Observation) -> np.ndarray:
        """(R, N), in the units of the cost. Unless overridden: what a delivery saves in this slot alone.

        It may ignore pending slots. Under a delay, it is asked about each way in which they can end.
        """
        savings = self.knowledge.tracker.savings(observation)
        return np.log(savings.clip(1e-300, 1e300))

    def prefer(self, observation: Observation) -> np.ndarray:
        """The actions (R, M) while all sensors are alive."""
        return self.dispatcher.choose(observation, self.dispatcher.expected(observation, self.log_worths))

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.dispatcher.reset(rollouts)

    def act(self, observation: Observation) -> np.ndarray:
        action = self.spare_the_dead(observation, self.prefer(observation))
        return self.dispatcher.call_the_roll(observation, action, self.log_worths)

    def spare_the_dead(self, observation: Observation, action: np.ndarray) -> np.ndarray:
        """`action`, chosen again wherever a sensor is silent or has to give way."""
        return self.dispatcher.spare_the_dead(observation, action, self.log_worths)

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        self.dispatcher.observe(observation, action, acks)


class Watched(Dispatching):
    """A policy that knows nothing of dead sensors. It decides alone until one is silent."""

    def __init__(self, knowledge: Knowledge, policy: Policy) -> None:
        super().__init__(knowledge)
        self._policy = policy
        self.dispatcher.tests_suspects = False

    def prefer(self, observation: Observation) -> np.ndarray:
        return self._policy.act(observation)
