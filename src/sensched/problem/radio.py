"""Which transmissions are allowed, and what they cost.

An action is an array (R, M) of integers: for each of R rollouts, the sensor that sends on each of
the M channels. N is the number of sensors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sensched import limits
from sensched.checks import InputError, flag, number, real_array, whole
from sensched.problem.parts.hopping import Hops, channel_names, checked_sequence, positions_of

if TYPE_CHECKING:
    from sensched.problem.observation import Observation

IDLE = -1
"""In an action, a channel on which nobody sends."""
# A sensor may save up the allowance of this many slots: just under 1% of 10,000.
SAVED_SLOTS = 96
ROUNDING = 1e-9
MAX_LISTED_ACTIONS = 100_000
LONGEST_DELAY = 100
LONGEST_SILENCE = 10**9
HANDICAPS = ("delay", "command_loss", "max_silence")
"""The settings that only hinder a gateway which decides in each slot."""
NETWORK = ("hopping", "timeslots", "command_timeslots", *HANDICAPS)
"""The settings that describe a real network. The paper has none of them."""


@dataclass(frozen=True, eq=False)
class Radio:
    """The rules of sending. By default every channel carries a different sensor, for free.

    Under a price or a budget, channels may stay idle. Each copy of a packet counts toward both.
    A budget is kept by credit: a sensor earns its share in every slot, and a transmission costs one.
    It can save the earnings of 96 slots, so it never exceeds its budget by 1% over 10,000 slots. It starts
    with the credit for one transmission. Our schedulers save some up over the first few hundred slots, and
    until then the error is higher than in the long run. If an error would grow faster than its sensor may
    send once the savings are spent, a warning names the process.

    Under hopping, timeslot n, counted from 0, uses the channel `hopping[n % len(hopping)]`. The channel
    model still takes one step in each slot. If a slot uses a channel twice, both packets share their fate
    on a bursty link or in a log. On the other models each gets its own draw, in the same channel state.

    A subclass that changes these methods cannot be saved, and gets no bound and no exact cost.

    Args:
        price: what each transmission adds to the cost. One number, or one for each sensor.
        budget: the largest share of slots in which a sensor may send. One number, or one for each sensor.
        repeat: whether a sensor may send the same packet on several channels.
        hopping: the channels that one radio visits in turn, by name or by position from 0. An action
            then gives out the timeslots of a slot, and M is their number.
        timeslots: under hopping, how many a slot holds. By default as many as the model has channels.
        command_timeslots: how many of those carry the decision to the sensors, and so no packet.
        delay: d. The decision for slot k knows the outcomes up to slot k - 1 - d.
        command_loss: the chance that a sensor misses its call, and stays quiet. The gateway sees a loss.
        max_silence: every sensor is called at least once in so many slots. A limit is refused if the
            channels cannot meet it, or if its calls could overdraw a budget.

    Examples:
        >>> Radio(price=2).idles
        True
    """

    price: Any = None
    budget: Any = None
    repeat: bool = False
    hopping: Sequence[int | str] | None = None
    timeslots: int | None = None
    command_timeslots: int = 0
    delay: int = 0
    command_loss: float = 0.0
    max_silence: int | None = None

    def __post_init__(self) -> None:
        self._check_hopping()
        self._check_commands()
        flag("radio.repeat", self.repeat)
        object.__setattr__(self, "price", _one_or_each("radio.price", self.price))
        object.__setattr__(self, "budget", _one_or_each("radio.budget", self.budget))
        if self.price is not None and self.price.min() < 0:
            raise InputError(f"radio.price must be at least 0, not {self.price.min():g}")
        if self.budgeted and (self.budget.min() <= 0 or self.budget.max() > 1):
            raise InputError("radio.budget is a share of the slots, and must be above 0 and at most 1")

    def _check_hopping(self) -> None:
        vars(self)["command_timeslots"] = limits.size("radio.command_timeslots", self.command_timeslots, 0)
        if self.timeslots is not None:
            vars(self)["timeslots"] = limits.size("radio.timeslots", self.timeslots)
        if self.hopping is not None:
            vars(self)["hopping"] = checked_sequence(self.hopping)
        elif self.timeslots or self.command_timeslots:
            name = "timeslots" if self.timeslots else "command_timeslots"
            raise InputError(f"radio.{name} is for a radio that hops: give radio.hopping too")

    def _check_commands(self) -> None:
        vars(self)["delay"] = whole("radio.delay", self.delay, 0)
        if self.delay > LONGEST_DELAY:
            raise InputError(
                f"radio.delay counts slots, and may be at most {LONGEST_DELAY}, not {self.delay}"
            )
        vars(self)["command_loss"] = number("radio.command_loss", self.command_loss, 0, 1)
        if self.command_loss == 1:
            raise InputError("radio.command_loss must be below 1, or no sensor would ever send")
        if self.max_silence is not None:
            vars(self)["max_silence"] = whole("radio.max_silence", self.max_silence)
            number("radio.max_silence", self.max_silence, 1, LONGEST_SILENCE)

    @property
    def budgeted(self) -> bool:
        """Whether the sensors have a budget, and so need credit to send."""
        return self.budget is not None

    @property
    def idles(self) -> bool:
        """Whether a channel may be left unused."""
        return self.price is not None or self.budget is not None

    @property
    def plain(self) -> bool:
        """Whether the actions are the paper's: a different sensor on each channel, for free."""
        return not (self.idles or self.repeat)

    @property
    def is_papers(self) -> bool:
        """Whether it is the paper's radio in all: plain actions, and none of a real network's settings."""
        return self.plain and not self.network

    @property
    def network(self) -> dict[str, Any]:
        """Those of the NETWORK settings that are in use."""
        return {name: getattr(self, name) for name in NETWORK if getattr(self, name)}

    def without(self, *names: str) -> "Radio":
        """The same radio, with the settings of these `names` at their defaults."""
        defaults: dict[str, Any] = {field.name: field.default for field in fields(self)}
        return replace(self, **{name: defaults[name] for name in names})

    def hops_over(self, labels: Sequence[str]) -> Hops | None:
        """How it hops over a model whose channels have these `labels`, or None if it does not hop."""
        if self.hopping is None:
            return None
        names = channel_names(labels)
        hops = Hops(
            positions_of(self.hopping, names), names, self.timeslots or len(names), self.command_timeslots
        )
        settings = "radio.timeslots, or raise radio.command_timeslots"
        limits.check_total(hops.packets, limits.LARGEST["channel.count"], "timeslots for sensors", settings)
        if hops.packets < 1:
            raise InputError(
                f"radio.command_timeslots={self.command_timeslots} leaves no timeslot for a sensor: "
                f"radio.timeslots is {hops.timeslots}"
            )
        return hops

    def check_fits(self, sensors: int, channels: int = 1) -> None:
        """Refuse a problem of a size for which these rules make no sense."""
        if channels > sensors and self.plain and self.hopping:
            raise InputError(
                f"a slot has more timeslots for sensors ({channels}) than there are sensors ({sensors}): "
                "choose fewer with radio.timeslots, or add radio.repeat=true or radio.price=0"
            )
        if channels > sensors and self.plain:
            raise InputError(
                f"there are more channels (M = {channels}) than sensors (N = {sensors}); each channel "
                "needs a sensor of its own, so choose fewer with channel.count or channel.columns"
            )
        for name, value in (("price", self.price), ("budget", self.budget)):
            if np.ndim(value) == 1 and len(value) != sensors:
                raise InputError(f"radio.{name} has {len(value)} entries, but there are {sensors} sensors")

    def entry(self) -> dict[str, Any]:
        """The arguments that build it again."""
        return {"price": self.price, "budget": self.budget, "repeat": self.repeat} | self.network

    # Which actions there are.

    @property
    def lowest_entry(self) -> int:
        """The least number that an action may hold: IDLE, or else sensor 0."""
        return IDLE if self.idles else 0

    def count_actions(self, sensors: int, channels: int) -> int:
        """How many actions are allowed. With the paper's radio there are N!/(N-M)!."""
        if self.repeat:
            return (sensors - self.lowest_entry) ** channels
        fewest_busy = 0 if self.idles else channels
        return sum(
            math.comb(channels, busy) * math.perm(sensors, busy) for busy in range(fewest_busy, channels + 1)
        )

    def list_actions(self, sensors: int, channels: int) -> np.ndarray:
        """All allowed actions, one in each row, in lexicographic order."""
        count = self.count_actions(sensors, channels)
        if count > MAX_LISTED_ACTIONS:
            size = f"{count:,}" if count < 10**9 else f"about 10^{math.log10(count):.0f}"
            raise InputError(
                f"the action space is too large: {sensors} sensors on {channels} channels have {size} "
                f"actions, and at most {MAX_LISTED_ACTIONS:,} can be listed"
            )
        entries = range(self.lowest_entry, sensors)
        actions: list[tuple[int, ...]] = [()]
        for _ in range(channels):
            actions = [
                (*start, entry)
                for start in actions
                for entry in entries
                if self.repeat or entry == IDLE or entry not in start
            ]
        return np.array(actions)

    def random_action(self, sensors: int, channels: int, rng: np.random.Generator) -> np.ndarray:
        """One of the allowed actions (1, M), drawn at random."""
        if self.repeat:
            return rng.integers(self.lowest_entry, sensors, (1, channels))
        # Numbers past the last sensor stand for idle channels.
        candidates = sensors + channels if self.idles else sensors
        drawn = rng.permutation(candidates)[None, :channels]
        return np.where(drawn < sensors, drawn, IDLE)

    def allows(self, action: np.ndarray, sensors: int) -> bool:
        """Whether every row of `action` is an allowed action. Credit is left to `permitted`."""
        if action.min() < self.lowest_entry or action.max() >= sensors:
            return False
        if self.repeat:
            return True
        ordered = np.sort(action)
        twice = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != IDLE)
        return not twice.any()

    def describe_actions(self, sensors: int) -> str:
        """What each channel may be given, in words for a message."""
        which = "a sensor" if self.repeat else "its own sensor"
        or_idle = f", or {IDLE}" if self.idles else ""
        return f"{which}, 0 to {sensors - 1}{or_idle}"

    def check_table(self, table: np.ndarray, names: Sequence[str]) -> None:
        """Refuse a periodic schedule (length, M) that breaks a rule. `names` are the sensors'."""
        empty_slots = np.flatnonzero((table == IDLE).any(1))
        if empty_slots.size and not self.idles:
            raise InputError(f"slot {empty_slots[0]} leaves a channel idle: add radio.price=0 to allow that")
        counts = sends(table, len(names))
        if counts.max() > 1 and not self.repeat:
            slot, sensor = np.argwhere(counts > 1)[0]
            raise InputError(
                f"slot {slot} has {names[sensor]} on two channels: add radio.repeat=true to allow that"
            )
        rates = counts.mean(0)
        too_busy = np.flatnonzero(rates > self.shares(len(names), unlimited=np.inf) + 1e-12)
        if too_busy.size:
            sensor = too_busy[0]
            raise InputError(f"{names[sensor]} sends in {rates[sensor]:.1%} of the slots, above radio.budget")

    # Making an allowed action.

    def fill_spare(self, senders: np.ndarray, channels: int, prefer_repeats: bool = False) -> np.ndarray:
        """The action in which `senders` (R, at most M) take the first channels.

        Channels that are left over stay idle, or go to the same senders again. If both are
        allowed, `prefer_repeats` decides.
        """
        spare = channels - senders.shape[1]
        if not spare:
            return senders
        padding = ((0, 0), (0, spare))
        if self.repeat and (prefer_repeats or not self.idles):
            return np.pad(senders, padding, "wrap")
        return np.pad(senders, padding, constant_values=IDLE)

    def idle_unless(self, worthwhile: np.ndarray, action: np.ndarray) -> np.ndarray:
        """`action` with the channels idle that are not `worthwhile`, if channels may be idle."""
        return np.where(worthwhile, action, IDLE) if self.idles else action

    # Prices.

    def prices(self, sensors: int) -> np.ndarray:
        """(N,): what one call of each sensor costs on average. One that misses its call pays nothing."""
        return np.zeros(sensors) + (0 if self.price is None else self.price * (1 - self.command_loss))

    def charge(self, action: np.ndarray, sensors: int) -> np.ndarray:
        """(R, N): what each sensor pays for its transmissions in `action`."""
        if self.price is None:
            return np.zeros((len(action), sensors))
        return self.prices(sensors) * sends(action, sensors)

    # Budgets. Without one, credit is None.

    def shares(self, sensors: int, unlimited: float = 1.0) -> np.ndarray:
        """(N,): each sensor's budget, as transmissions in a slot. Without a budget it is `unlimited`."""
        return np.zeros(sensors) + (self.budget if self.budgeted else unlimited)

    @property
    def most_credit(self) -> np.ndarray:
        """How many transmissions a sensor can save up under its budget."""
        return np.maximum(SAVED_SLOTS * self.budget, 1)

    def first_credit(self, rollouts: int, sensors: int) -> np.ndarray | None:
        """One transmission each, so that a gateway which restarts without its state gains nothing."""
        return np.ones((rollouts, sensors)) if self.budgeted else None

    def credit_after(self, credit: np.ndarray | None, action: np.ndarray) -> np.ndarray | None:
        """(R, N): the credit one slot later, when `action` has been sent."""
        if credit is None:
            return None
        left = credit - sends(action, credit.shape[1])
        return np.minimum(left + self.budget, self.most_credit)

    def copies(self, observation: "Observation") -> np.ndarray:
        """(R, N): how many channels each sensor's credit pays for. Without a budget, all M."""
        if observation.credit is None:
            return np.full(observation.holding_times.shape, observation.acks.shape[1])
        return (observation.credit + ROUNDING).astype(np.int64)

    def permitted(self, action: np.ndarray, credit: np.ndarray | None) -> np.ndarray:
        """`action` with the channels idle whose sensors have no credit left for them."""
        if credit is None:
            return action
        # A sensor on several channels pays for them from the first channel on.
        needed = np.tril(action[:, :, None] == action[:, None]).sum(2) if self.repeat else 1
        available = np.take_along_axis(credit, action, 1)
        return np.where(affordable(available, needed), action, IDLE)

    def can_afford(self, table: np.ndarray, sensors: int) -> bool:
        """Whether every sensor can always save up the credit for its bursts in a periodic schedule."""
        if not self.budgeted:
            return True
        credit = np.zeros((1, sensors)) + self.most_credit
        for action in np.tile(table, (3, 1))[:, None]:
            if (self.permitted(action, credit) != action).any():
                return False
            credit = self.credit_after(credit, action)
        return True


def affordable(credit: np.ndarray, copies: np.ndarray | int = 1) -> np.ndarray:
    """Where `credit` pays for so many transmissions."""
    return credit + ROUNDING >= copies


def sends(action: np.ndarray, sensors: int) -> np.ndarray:
    """(R, N): on how many channels each sensor sends in the actions (R, M)."""
    rollouts = len(action)
    # Each rollout counts in bins of its own, the first of which takes its idle channels.
    bins = action + 1 + (sensors + 1) * np.arange(rollouts)[:, None]
    counts = np.bincount(bins.ravel(), minlength=rollouts * (sensors + 1))
    return counts.reshape(rollouts, -1)[:, 1:]


def later_copies(action: np.ndarray) -> np.ndarray:
    """(R, M): where a channel has the same entry as an earlier one of its action."""
    return np.tril(action[:, :, None] == action[:, None], -1).any(2)


def _one_or_each(name: str, value: Any) -> np.ndarray | None:
    if value is None:
        return None
    array = real_array(name, value)
    if array.ndim > 1 or np.asarray(value).dtype == bool:
        raise InputError(f"{name} must be one number, or a list with one for each sensor")
    return array
