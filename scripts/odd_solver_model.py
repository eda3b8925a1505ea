"""A scheduling problem as a gateway sees it, if it knows the channels' law and its own acknowledgements.

The state is a list of counters: holding times, credits, and what was last heard of each bursty link.
Each counter is an array of whole numbers that broadcasts against `action` (..., M) and `acks` (..., M)
without their last axis. N is the number of sensors, and M that of channels.
"""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sensched import Radio, Scenario

IDLE = -1
# A belief counts as stationary once it has kept less than this share of the last outcome.
FORGOTTEN = 0.002
FINEST_CREDIT = 1000

State = dict[str, np.ndarray]
"""The value of each counter, by its name."""


class Unsolved(Exception):
    """The problem is beyond this solver."""


@dataclass(frozen=True)
class HoldingTime:
    """The slots since a sensor's last arrival. The solver tells them apart up to `top`."""

    name: str
    sensor: int
    top: int = 6
    first: int = 0

    def after(self, value: np.ndarray, action: np.ndarray, acks: np.ndarray) -> np.ndarray:
        arrived = ((action == self.sensor) & acks).any(-1)
        return np.where(arrived, 0, value + 1)

    def capped(self, value: np.ndarray) -> np.ndarray:
        return np.minimum(value, self.top)


@dataclass(frozen=True)
class Credit:
    """A sensor's credit, in units so small that it `earns` and `pays` whole numbers of them."""

    name: str
    sensor: int
    earns: int
    pays: int
    top: int

    @property
    def first(self) -> int:
        return self.pays

    def left(self, value: np.ndarray, action: np.ndarray) -> np.ndarray:
        return value - self.pays * (action == self.sensor).sum(-1)

    def after(self, value: np.ndarray, action: np.ndarray, acks: np.ndarray) -> np.ndarray:
        return np.minimum(self.left(value, action) + self.earns, self.top)

    def capped(self, value: np.ndarray) -> np.ndarray:
        return value


@dataclass(frozen=True)
class Belief:
    """What was last heard of a bursty link: 2k for an arrival k slots ago, 2k - 1 for a loss, 0 for nothing.

    `sensor` is None if all sensors share the channel's fate. The solver forgets values past `top`.
    """

    name: str
    sensor: int | None
    channel: int
    delivery: float
    memory: float
    top: int
    first: int = 0

    def used(self, action: np.ndarray) -> np.ndarray:
        sender = action[..., self.channel]
        return sender != IDLE if self.sensor is None else sender == self.sensor

    def success(self, value: np.ndarray) -> np.ndarray:
        slots = (value + 1) // 2
        arrived = value % 2 == 0
        surprise = np.where(value > 0, arrived - self.delivery, 0)
        return np.clip(self.delivery + surprise * self.memory**slots, 0, 1)

    def after(self, value: np.ndarray, action: np.ndarray, acks: np.ndarray) -> np.ndarray:
        older = np.where(value > 0, value + 2, 0)
        return np.where(self.used(action), 1 + acks[..., self.channel], older)

    def capped(self, value: np.ndarray) -> np.ndarray:
        return np.where(value > self.top, 0, value)


Counter = HoldingTime | Credit | Belief


@dataclass(frozen=True, eq=False)
class Model:
    """Some or all of a scenario's sensors.

    Attributes:
        actions: (A, M), all that may be sent if there is credit.
        delivery: (N, M), each link's stationary chance of success.
    """

    scenario: Scenario
    actions: np.ndarray
    delivery: np.ndarray
    holding_times: tuple[HoldingTime, ...]
    credits: tuple[Credit, ...]
    beliefs: tuple[Belief, ...]

    @property
    def counters(self) -> tuple[Counter, ...]:
        return (*self.holding_times, *self.credits, *self.beliefs)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(counter.top + 1 for counter in self.counters)

    @property
    def outcomes(self) -> np.ndarray:
        """(2^M, M): every pattern of acknowledgements."""
        return np.array(list(itertools.product([False, True], repeat=self.actions.shape[1])))

    def first(self, count: int) -> State:
        return {counter.name: np.full(count, counter.first) for counter in self.counters}

    def after(self, state: State, action: np.ndarray, acks: np.ndarray) -> State:
        """The true next state, without caps."""
        return {counter.name: counter.after(state[counter.name], action, acks) for counter in self.counters}

    def key(self, state: State) -> np.ndarray:
        """One number for each state, once it is capped."""
        key = np.zeros((), np.int64)
        for counter in self.counters:
            key = key * (counter.top + 1) + counter.capped(state[counter.name])
        return key

    def state_of(self, keys: np.ndarray) -> State:
        # np.unravel_index gives wrong answers for a long column of keys in NumPy 2.4.
        state = {}
        for counter in reversed(self.counters):
            keys, state[counter.name] = np.divmod(keys, counter.top + 1)
        return state

    def chance(self, state: State, action: np.ndarray, acks: np.ndarray) -> np.ndarray:
        """The chance that `action` gets `acks`. It is zero where credit does not pay for the action."""
        chance = np.ones(())
        for channel in range(action.shape[-1]):
            success = self._success(state, action, channel)
            chance = chance * np.where(acks[..., channel], success, 1 - success)
        for credit in self.credits:
            chance = chance * (credit.left(state[credit.name], action) >= 0)
        return chance

    def price(self, action: np.ndarray) -> np.ndarray:
        return np.where(action == IDLE, 0, self.scenario.knowledge.prices[action]).sum(-1)

    def holding_excess(self, state: State) -> np.ndarray:
        """What the holding times in `state` cost above the floor."""
        total = np.zeros(())
        for counter in self.holding_times:
            value = state[counter.name]
            total = total + self.excess_table(counter.sensor, value.max() + 1)[value]
        return total

    def excess_table(self, sensor: int, length: int) -> np.ndarray:
        costs = self.scenario.knowledge.costs.up_to(length)[sensor]
        return costs - costs[0]

    def _success(self, state: State, action: np.ndarray, channel: int) -> np.ndarray:
        sender = action[..., channel]
        success = np.where(sender == IDLE, 0, self.delivery[sender, channel])
        for belief in self.beliefs:
            if belief.channel == channel:
                success = np.where(belief.used(action), belief.success(state[belief.name]), success)
        return success


def whole_model(scenario: Scenario) -> Model:
    """The model of all sensors. The channels must be `GilbertElliott` or `Links`."""
    knowledge = scenario.knowledge
    channels = scenario.channels
    if knowledge.raw or not hasattr(channels, "p"):
        raise Unsolved("it needs sensors that send estimates, on two-state channels or links")
    if (np.abs(1 - channels.p - channels.q) == 1).any():
        raise Unsolved("a link never forgets its first state")
    sensors = range(knowledge.sensors)
    delivery = channels.q / (channels.p + channels.q)
    return Model(
        scenario=scenario,
        actions=scenario.radio.list_actions(knowledge.sensors, knowledge.channels),
        delivery=np.broadcast_to(delivery, (knowledge.sensors, knowledge.channels)),
        holding_times=tuple(HoldingTime(f"holding time {sensor}", sensor) for sensor in sensors),
        credits=_credits(scenario.radio, knowledge.sensors),
        beliefs=_beliefs(scenario, delivery),
    )


def independent_parts(model: Model) -> list[Model]:
    """One model for each sensor if none can be in another's way, and otherwise the model itself."""
    sensors, channels = model.delivery.shape
    radio = model.scenario.radio
    channels_alike = not model.beliefs and (model.delivery == model.delivery[:, :1]).all()
    if radio.repeat or not radio.idles or channels < sensors or not channels_alike:
        return [model]
    return [_alone(model, sensor) for sensor in range(sensors)]


def _alone(model: Model, sensor: int) -> Model:
    return Model(
        scenario=model.scenario,
        actions=np.array([[IDLE], [sensor]]),
        delivery=model.delivery,
        holding_times=(model.holding_times[sensor],),
        credits=tuple(credit for credit in model.credits if credit.sensor == sensor),
        beliefs=(),
    )


def _credits(radio: Radio, sensors: int) -> tuple[Credit, ...]:
    if not radio.budgeted:
        return ()
    credits = []
    most = np.broadcast_to(radio.most_credit, sensors)
    for sensor, budget in enumerate(radio.shares(sensors)):
        if budget == 1 and not radio.repeat:
            # This sensor earns all that it can spend.
            continue
        share = Fraction(budget).limit_denominator(FINEST_CREDIT)
        if abs(share - budget) > 1e-12:
            raise Unsolved(f"the budget {budget} is no simple fraction")
        top = round(most[sensor] * share.denominator)
        credits.append(Credit(f"credit {sensor}", sensor, share.numerator, share.denominator, top))
    return tuple(credits)


def _beliefs(scenario: Scenario, delivery: np.ndarray) -> tuple[Belief, ...]:
    memories = 1 - scenario.channels.p - scenario.channels.q
    shared = memories.ndim == 1
    always_heard = shared and not scenario.radio.idles
    beliefs = []
    for link, memory in np.ndenumerate(memories):
        if abs(memory) < 1e-12 or delivery[link] in (0, 1):
            continue
        slots = 1 if always_heard else math.ceil(math.log(FORGOTTEN) / math.log(abs(memory)))
        sensor = None if shared else link[0]
        beliefs.append(Belief(f"belief {link}", sensor, link[-1], delivery[link], memory, 2 * slots))
    return tuple(beliefs)
