"""Whether any scheduler can keep the cost finite on two-state channels or links.

In each missed slot a sensor's cost grows by the factor rho^2, where rho is its spectral radius. The chance
of a run of k losses falls like rate^k. So the mean cost is finite if rho^2 x rate < 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sensched.analysis import sparse_tries
from sensched.analysis.assumptions import BLACKOUT_TEST, STABILITY, without_handicaps
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.scheduling.successors import list_outcomes, outcome_chances

MAX_EXACT_CHANNELS = 12
MAX_ITERATIONS = 5000


def outgrows(growth: np.ndarray | float, rate: np.ndarray | float) -> np.ndarray:
    """Whether the mean cost is infinite. It is so at growth x rate = 1, which rounding must not hide."""
    return np.greater_equal(growth, 1) & np.greater(growth * rate, 1 - 1e-13)


@dataclass(frozen=True)
class Stability:
    """The paper's test and the exact one, for a sensor that always has first pick of the channels.

    Attributes:
        spectral_radius: rho.
        paper_decay_rate: the chance of a loss after a loss, on the channel where that is least.
        loss_decay_rate: the least rate that any choice of channels reaches.
        exact: if false, `loss_decay_rate` is an upper bound, and the test is only sufficient.
    """

    spectral_radius: float
    paper_decay_rate: float
    loss_decay_rate: float
    exact: bool

    @property
    def paper_margin(self) -> float:
        """Positive if the paper's condition holds."""
        return 1 - self.spectral_radius**2 * self.paper_decay_rate

    @property
    def margin(self) -> float:
        """Positive if the cost can be finite."""
        return 1 - self.spectral_radius**2 * self.loss_decay_rate

    @property
    def stable(self) -> bool | None:
        """None if only the sufficient test was affordable, and it failed."""
        if not outgrows(self.spectral_radius**2, self.loss_decay_rate):
            return True
        return False if self.exact else None


def paper_decay_rate(channels: TwoState) -> float:
    """min over channels of P(loss | last lost). With a link for each sensor, that of the worst sensor."""
    return float(1 - channels.q.max(-1).min())


def meets_paper_condition(spectral_radius: float, channels: TwoState) -> bool:
    """Whether the paper's sufficient condition holds for the largest `spectral_radius`."""
    return not outgrows(spectral_radius**2, paper_decay_rate(channels))


def stability(spectral_radius: float, channels: TwoState) -> Stability:
    """Test a process with this `spectral_radius` on `channels` that all sensors share."""
    # Leaving channels out can only slow the decay, so the best few give a sufficient test.
    best = np.lexsort((-channels.q, channels.delivery < 1))[:MAX_EXACT_CHANNELS]
    rate = _cached_decay_rate(tuple(channels.p[best]), tuple(channels.q[best]))
    return Stability(spectral_radius, paper_decay_rate(channels), rate, exact=len(best) == channels.count)


# The test, the optimum and the bounds each ask in turn.
@lru_cache(maxsize=1)
def _cached_decay_rate(p: tuple[float, ...], q: tuple[float, ...]) -> float:
    return loss_decay_rate(TwoState(np.array(p), np.array(q)))


@dataclass(frozen=True)
class Verdict:
    """The stability test of each sensor. All arrays are (N,).

    Attributes:
        growth: rho^2, the factor by which the cost grows in a missed slot.
        lowest: no scheduler makes runs of losses thin out at a lower rate.
        reached: some scheduler reaches this rate.
        resets: false where one arrival may not be enough, so that the test is only necessary.
    """

    growth: np.ndarray
    lowest: np.ndarray
    reached: np.ndarray
    resets: np.ndarray

    @property
    def unbounded(self) -> np.ndarray:
        """The sensors that no scheduler keeps bounded."""
        return np.flatnonzero(outgrows(self.growth, self.lowest))

    @property
    def doubtful(self) -> np.ndarray:
        """The others that are not shown to stay bounded."""
        return np.flatnonzero(outgrows(self.growth, self.reached) & ~outgrows(self.growth, self.lowest))

    @property
    def limiting(self) -> int:
        """The sensor with the least margin. Of several, the one whose cost grows fastest."""
        return int(np.lexsort((self.growth, self.growth * self.reached))[-1])

    @property
    def kind(self) -> str:
        """Whether the test is "exact", or only "sufficient" or "necessary"."""
        if (self.lowest != self.reached).any():
            return "sufficient"
        return "exact" if self.resets.all() else "necessary"

    @property
    def exact(self) -> bool:
        """Whether the test is both necessary and sufficient."""
        return self.kind == "exact"

    @property
    def stable(self) -> bool | None:
        """Whether some scheduler has a finite cost, or None if the test cannot tell."""
        if self.unbounded.size:
            return False
        if self.doubtful.size or not self.resets.all():
            return None
        return True


def verdict(knowledge: Knowledge, laws: Sequence[TwoState]) -> Verdict:
    """Test each sensor, on one law or on the `laws` of several rounds.

    A sensor is safe if it is safe in the worst round, and lost only if it is lost in the best.
    """
    STABILITY.check(knowledge, laws)
    rounds = [_decay_rates(knowledge, law) for law in laws]
    for_each_sensor = np.ones(knowledge.sensors)
    return Verdict(
        growth=knowledge.spectral_radii**2,
        lowest=np.min([rates.lowest * for_each_sensor for rates in rounds], axis=0),
        reached=np.max([rates.reached * for_each_sensor for rates in rounds], axis=0),
        resets=np.array(
            [process.resets or process.spectral_radius < 1 for process in knowledge.own_processes]
        ),
    )


def starved_by_budget(knowledge: Knowledge, laws: Sequence[TwoState]) -> np.ndarray:
    """The sensors that no scheduler keeps bounded, but that would not be lost without their budget."""
    if not knowledge.radio.budgeted:
        return np.zeros(0, int)
    unlimited = replace(knowledge, radio=replace(knowledge.radio, budget=None))
    return np.setdiff1d(verdict(knowledge, laws).unbounded, verdict(unlimited, laws).unbounded)


def blackout_rate(knowledge: Knowledge, laws: Sequence[TwoState]) -> float:
    """All channels lose for k slots with a chance of at least rate^k. Of several rounds, the least rate."""
    BLACKOUT_TEST.check(knowledge, laws)
    again = [
        law.loss_after_loss(1) if law.shared else np.minimum(law.loss_after_loss(1), law.p).min(0)
        for law in laws
    ]
    return float(np.prod(again, axis=1).min())


def unbounded_processes(knowledge: Knowledge, laws: Sequence[TwoState]) -> list[str]:
    """Where sensors share a process: the names of the processes that blackouts alone make unbounded.

    This test is only necessary, since a few packets may not show the whole state.
    """
    lost = outgrows(knowledge.process_radii**2, blackout_rate(knowledge, laws))
    return [knowledge.process_names[process] for process in np.flatnonzero(lost)]


class _Rates(NamedTuple):
    """As in `Verdict`, but one number may stand for all sensors."""

    lowest: np.ndarray | float
    reached: np.ndarray | float


def _decay_rates(knowledge: Knowledge, law: TwoState) -> _Rates:
    radio = knowledge.radio
    if radio.network:
        return _rates_with_handicaps(knowledge, law)
    loss_again = law.loss_after_loss(1)
    if not radio.budgeted and (radio.repeat or law.count == 1):
        # The sensor sends on all channels at once.
        return _Rates(loss_again.prod(-1), loss_again.prod(-1))
    if law.memoryless:
        # Every try goes to the best channel.
        rate = loss_again.min(-1) ** sparse_tries.lasting_shares(radio, knowledge.sensors)
        return _Rates(rate, rate)
    if radio.budgeted or not law.shared or knowledge.sensors < law.count:
        return _rates_with_unseen_channels(knowledge, law)
    test = stability(1, law)
    return _Rates(test.loss_decay_rate if test.exact else 0.0, test.loss_decay_rate)


def _rates_with_handicaps(knowledge: Knowledge, law: TwoState) -> _Rates:
    """Under a delay, lost commands or a longest silence. A sensor that keeps to one link needs no news."""
    radio = knowledge.radio
    if law.memoryless and radio.repeat and not (radio.budgeted or radio.max_silence):
        # One command calls the sensor on all channels at once.
        rate = radio.command_loss + (1 - radio.command_loss) * (1 - law.q).prod(-1)
        return _Rates(rate, rate)
    easier, [easier_law] = without_handicaps(knowledge, [law])
    affordable_tries = sparse_tries.lasting_shares(radio, knowledge.sensors)
    lowest = np.maximum(_decay_rates(easier, easier_law).lowest, radio.command_loss**affordable_tries)
    # The others' calls may leave less than one channel in a slot.
    spare_calls = law.count - (knowledge.sensors - 1) / (radio.max_silence or np.inf)
    tries = np.minimum(affordable_tries, spare_calls)
    # Whatever came before, a try arrives with at least this chance.
    least_chance = (1 - radio.command_loss) * np.minimum(law.q, 1 - law.p).max(-1)
    in_every_slot = _rate_on_one_link(law, radio.command_loss).min(-1)
    reached = np.where(tries < 1, (1 - least_chance) ** tries, in_every_slot)
    return _Rates(_met(lowest, reached), reached)


def _rate_on_one_link(law: TwoState, command_loss: float) -> np.ndarray:
    """For a call in every slot: the larger eigenvalue of a link's chain, with the arrivals taken out."""
    trace = law.loss_after_loss(1) + command_loss * (1 - law.p)
    determinant = command_loss * (law.loss_after_loss(1) * (1 - law.p) - law.p * law.q)
    return (trace + np.sqrt((trace**2 - 4 * determinant).clip(0))) / 2


def _rates_with_unseen_channels(knowledge: Knowledge, law: TwoState) -> _Rates:
    """On bursty channels that cannot all be tried in every slot."""
    radio = knowledge.radio
    shares = sparse_tries.lasting_shares(radio, knowledge.sensors)
    most_credit = radio.most_credit if radio.budgeted else 1.0
    reached = sparse_tries.reached_rates(law, shares, most_credit)
    # Whatever came before, a try is lost with at least this chance.
    lowest = np.minimum(law.loss_after_loss(1), law.p).min(-1) ** shares
    if law.shared:
        # The tries of other sensors can show when to send, unless they all fail too.
        lowest = np.maximum(lowest, sparse_tries.lowest_rate(law, shares.sum()))
        return _Rates(_met(lowest, reached), reached)
    failing = outgrows(knowledge.spectral_radii**2, reached)
    exact_so_far = True
    for sensor, share in enumerate(shares):
        # The closer bound takes time, and matters only to a sensor's verdict or to the test being exact.
        if failing[sensor] or exact_so_far:
            own_links = TwoState(law.p[sensor], law.q[sensor])
            lowest[sensor] = max(lowest[sensor], sparse_tries.lowest_rate(own_links, share))
            exact_so_far &= bool(_met(lowest[sensor], reached[sensor]) == reached[sensor])
    return _Rates(_met(lowest, reached), reached)


def _met(lowest: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """`lowest`, made equal to `reached` where only rounding parts them."""
    return np.where(lowest > reached * (1 - 1e-9), reached, lowest)


def outcome_law(channels: TwoState) -> np.ndarray:
    """The stationary probability (2^M,) of each listed outcome."""
    return outcome_chances(list_outcomes(channels.count), channels.delivery[None])[0]


def loss_decay_rate(channels: TwoState) -> float:
    """How fast the chance of a run of losses falls for a sensor that always has first pick.

    Power iteration on x -> min over channels of E[x(next outcome); that channel loses]. For any
    positive x the largest ratio bounds the rate from above, so stopping early errs on the safe side.
    """
    losses = ~list_outcomes(channels.count)
    possible = outcome_law(channels) > 0
    transitions = [np.array([[1 - q, q], [p, 1 - p]]) for p, q in zip(channels.p, channels.q)]
    x = possible.astype(float)
    checked_rate = 1.0
    for iteration in range(1, MAX_ITERATIONS + 1):
        image = _expected(x[:, None] * losses, transitions).min(1) * possible
        ratios = image[possible] / x[possible]
        rate = ratios.max()
        if rate - ratios.min() <= 1e-10 * checked_rate or rate < 1e-12:
            break
        if iteration % 100 == 0:
            # With p or q at 0 or 1 the ratios need not meet, but the largest still settles.
            if checked_rate - rate <= 1e-10 * checked_rate:
                break
            checked_rate = rate
        # Mixing in the old x removes the period of alternating channels.
        x = x + image / rate
        x = np.maximum(x / x.max(), 1e-200) * possible
    return float(rate)


def _expected(values: np.ndarray, transitions: Sequence[np.ndarray]) -> np.ndarray:
    """E[values(next outcome) | outcome] for `values` (2^M, K), taken one channel at a time."""
    means = values
    for channel, transition in enumerate(transitions):
        means = transition @ means.reshape(2**channel, 2, -1)
    return means.reshape(values.shape)
