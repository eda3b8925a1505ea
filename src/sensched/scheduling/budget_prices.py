"""What a policy takes a transmission to cost. A budget becomes a price that rises as credit runs out."""

from typing import Protocol

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import SAVED_SLOTS
from sensched.problem.simulator import first_observation
from sensched.scheduling.protocol import State
from sensched.scheduling.whittle import FIRST_GUESS, whittle_indices

# A sensor's debt is the share of its largest credit that it has spent. At this debt it pays its base
# price. The credit that is left covers a run of losses, and a sensor in debt wastes no allowance.
USUAL_DEBT = 0.4
# A sensor starts with next to no credit. It builds that reserve up from this share of its allowance:
# counted as a debt from the first slot on, it would keep the sensor from sending until it was all saved.
SAVED_SHARE = 0.15
# How much the log of the price rises over the whole range of debt.
STIFFNESS = 3.0
# How fast the log of the base price follows the debt, and how far it may move from its first guess.
DRIFT = 0.005
LOG_RANGE = 10.0
# A guess for sensors that share a process plays at most so many slots.
LONGEST_GUESS = 2000
# It is rough, so their controller has this gain.
SHARED_GAIN = 3.0
# These suit an index that grows with up to this power of the wait. Before a deadline, they grow with it.
USUAL_POWER = 4.0


class Pricing(Protocol):
    """What a transmission must be worth for a policy to make it."""

    state: State

    def log_totals(self, credit: np.ndarray | None) -> np.ndarray:
        """(R or 1, N): the logs of the whole prices at this `credit`. Without one, at the usual credit."""

    def observe(self, credit: np.ndarray | None) -> None:
        """Take in the credit (R, N) with which a slot began."""
        return None

    def learned(self) -> State:
        """The part of `state` that a new rollout may start from."""
        return self.state

    def settle(self) -> None:
        """Price as in the long run, and not as in the first slots."""
        return None


def pricing_for(knowledge: Knowledge, settled: bool = False) -> Pricing:
    """Training and planning are about the long run, and so take `settled` prices."""
    pricing = BudgetPrices(knowledge) if knowledge.radio.budgeted else FixedPrices(knowledge)
    if settled:
        pricing.settle()
    return pricing


class FixedPrices(Pricing):
    """The radio's own prices, which may be zero."""

    def __init__(self, knowledge: Knowledge) -> None:
        self.state = {}
        with np.errstate(divide="ignore"):
            self._log_prices = np.log(knowledge.prices)[None]

    def log_totals(self, credit: np.ndarray | None) -> np.ndarray:
        return self._log_prices


class CreditPrices(Pricing):
    """Prices that have been computed for each level of credit.

    Attributes:
        by_level: (N, levels), their logs at evenly spaced credits, from none to the most.
        usual: (N,), the logs of those that would keep the budgets on average.
    """

    def __init__(self, knowledge: Knowledge, by_level: np.ndarray, usual: np.ndarray) -> None:
        self.state = {}
        self.by_level = by_level
        self.usual = usual
        self._level = knowledge.radio.most_credit / (by_level.shape[1] - 1)

    def log_totals(self, credit: np.ndarray | None) -> np.ndarray:
        if credit is None:
            return self.usual[None]
        # Rounding up keeps a sensor that can just pay from counting as one that cannot.
        levels = np.ceil(credit / self._level - 1e-6).astype(np.int64)
        return self.by_level[np.arange(len(self.by_level)), levels]


class BudgetPrices(Pricing):
    """Adds a price for the budget to the radio's. A proportional and integral controller sets its log."""

    def __init__(self, knowledge: Knowledge, log_guess: np.ndarray | None = None) -> None:
        self._fixed = FixedPrices(knowledge)
        self._most_credit = knowledge.radio.most_credit
        if log_guess is None:
            self._guess, self._gains = _guess_log_prices(knowledge)
        else:
            self._guess = log_guess
            self._gains = np.ones(knowledge.sensors)
        # `reserve_due` is the share of the usual credit that a sensor should have saved by now.
        self.state = {"log_price": self._guess[None].copy(), "reserve_due": np.zeros((1, 1))}

    def log_totals(self, credit: np.ndarray | None) -> np.ndarray:
        return np.logaddexp(self._fixed.log_totals(credit), self.log_prices(credit))

    def log_prices(self, credit: np.ndarray | None) -> np.ndarray:
        """(R, N): the logs of the budget's part alone."""
        return self.state["log_price"] + STIFFNESS * self._overdraft(credit)

    def observe(self, credit: np.ndarray | None) -> None:
        drifted = self.state["log_price"] + DRIFT * self._overdraft(credit)
        reach = LOG_RANGE * self._gains
        self.state["log_price"] = drifted.clip(self._guess - reach, self._guess + reach)
        saved = SAVED_SHARE / (SAVED_SLOTS * (1 - USUAL_DEBT))
        self.state["reserve_due"] = np.minimum(self.state["reserve_due"] + saved, 1)

    def learned(self) -> State:
        return {"log_price": self.state["log_price"]}

    def settle(self) -> None:
        self.state["reserve_due"] = np.ones_like(self.state["reserve_due"])

    def _overdraft(self, credit: np.ndarray | None) -> np.ndarray | float:
        """How far each sensor's debt is above the usual one, times the controller's gain for it."""
        if credit is None:
            return 0.0
        # The debt is measured by a store that grows with the reserve. In it, the first credit is the usual.
        first_store = np.minimum(1 / (1 - USUAL_DEBT), self._most_credit)
        store = first_store + self.state["reserve_due"] * (self._most_credit - first_store)
        return self._gains * (1 - credit / store - USUAL_DEBT)


def _guess_log_prices(knowledge: Knowledge) -> tuple[np.ndarray, np.ndarray]:
    """The first log prices (N,), and the controller's gains (N,).

    A price is the index at the wait that a sensor can afford, if packets arrive as often as first guessed.
    """
    waits = ((1 / knowledge.radio.shares(knowledge.sensors) - 1) / FIRST_GUESS).astype(np.int64)
    if not knowledge.one_sensor_each:
        return _log_savings_in_turn(knowledge, waits), np.full(knowledge.sensors, SHARED_GAIN)
    log_indices = whittle_indices(knowledge, FIRST_GUESS)
    guess = log_indices(waits)
    powers = (log_indices(2 * waits + 1) - guess) / np.log(2)
    return guess.clip(guess.max() - 100), np.maximum(powers / USUAL_POWER, 1)


def _log_savings_in_turn(knowledge: Knowledge, waits: np.ndarray) -> np.ndarray:
    """(N,): shared sensors have no index. This is what each saves if they take turns after their `waits`.

    It cannot use a simulator: any number of sensors may be heard in a slot, whatever the channels and credit.
    """
    phases = np.arange(knowledge.sensors) * (waits + 1) // knowledge.sensors
    state = first_observation(knowledge)
    savings = np.zeros(knowledge.sensors)
    for slot in range(min(2 * waits.max() + 2, LONGEST_GUESS)):
        heard = (slot + phases) % (waits + 1) == 0
        savings = np.where(heard | (savings == 0), knowledge.tracker.savings(state)[0], savings)
        state = state._replace(**knowledge.tracker.advance(state, np.where(heard, 0, 1)[None]))
    # A saving lasts until the process has forgotten it, or about until the sensor's next turn.
    radii = knowledge.process_radii[knowledge.process_of]
    lasting = 1 / ((1 - radii**2).clip(0) + 1 / (waits + 1))
    return np.log(savings.clip(1e-12 * savings.max(), 1e300) * lasting)
