"""Whether any scheduler can keep the cost finite on two-state channels or links."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.scheduling.successors import list_outcomes, outcome_chances

MAX_EXACT_CHANNELS = 12


@dataclass(frozen=True)
class Stability:
    """The cost can be finite if `spectral_radius`^2 times a decay rate is below one.

    If `exact` is false, `loss_decay_rate` is an upper bound, and the test is only sufficient.
    """

    spectral_radius: float
    paper_decay_rate: float
    loss_decay_rate: float
    exact: bool

    @property
    def paper_margin(self) -> float:
        return 1 - self.spectral_radius**2 * self.paper_decay_rate

    @property
    def margin(self) -> float:
        return 1 - self.spectral_radius**2 * self.loss_decay_rate

    @property
    def stable(self) -> bool | None:
        """None if only the sufficient test was affordable, and it failed."""
        return self.margin > 0 or (False if self.exact else None)


def meets_paper_condition(spectral_radius: float, channels: TwoState) -> bool:
    return bool(spectral_radius**2 * (1 - channels.q.max(-1).min()) < 1)


def stability(spectral_radius: float, channels: TwoState) -> Stability:
    # Leaving channels out can only slow the decay, so the best few give a sufficient test.
    best = np.lexsort((-channels.q, channels.delivery < 1))[:MAX_EXACT_CHANNELS]
    rate = loss_decay_rate(TwoState(channels.p[best], channels.q[best]))
    return Stability(spectral_radius, float(1 - channels.q.max()), rate, len(best) == channels.count)


@dataclass(frozen=True)
class Verdict:
    """For each sensor (N,): the cost's `growth` in a missed slot, and how fast runs of losses can thin out.

    No scheduler gets that rate below `lowest`, and some scheduler reaches `reached`.
    """

    growth: np.ndarray
    lowest: np.ndarray
    reached: np.ndarray
    resets: np.ndarray
    """False where one arrival may not be enough, so that the test is only necessary."""

    @property
    def unbounded(self) -> np.ndarray:
        """The sensors that no scheduler keeps bounded."""
        return np.flatnonzero(self.growth * self.lowest >= 1)

    @property
    def doubtful(self) -> np.ndarray:
        """The others that are not shown to stay bounded."""
        return np.flatnonzero((self.growth * self.reached >= 1) & (self.growth * self.lowest < 1))

    @property
    def limiting(self) -> int:
        return int(np.lexsort((self.growth, self.growth * self.reached))[-1])

    @property
    def exact(self) -> bool:
        return bool((self.lowest == self.reached).all() and self.resets.all())

    @property
    def stable(self) -> bool | None:
        if self.unbounded.size:
            return False
        return None if self.doubtful.size or not self.resets.all() else True


def verdict(knowledge: Knowledge, laws: Sequence[TwoState]) -> Verdict:
    """Over several rounds, a sensor is safe if it is in the worst, and lost only if it is in the best."""
    rates = np.array(
        [np.broadcast_arrays(*_rates(knowledge, law), knowledge.spectral_radii)[:2] for law in laws]
    )
    resets = np.array([process.resets or process.spectral_radius < 1 for process in knowledge.processes])
    return Verdict(knowledge.spectral_radii**2, rates[:, 0].min(0), rates[:, 1].max(0), resets)


def _rates(knowledge: Knowledge, law: TwoState) -> tuple[np.ndarray | float, np.ndarray | float]:
    radio, staying = knowledge.radio, law.loss_after_loss(1)
    least = np.minimum(staying, law.p)
    if radio.budget is not None:
        # Saved credit allows a burst of tries. Only one in 1 / budget slots can be counted on for ever.
        gaps = 1 / radio.budget if law.memoryless else np.ceil(1 / radio.budget - 1e-9)
        spaced = staying if law.memoryless else law.loss_after_loss(gaps[..., None])
        return least.prod(-1) if radio.repeat else least.min(-1), spaced.min(-1) ** (1 / gaps)
    if radio.repeat or law.count == 1:
        return staying.prod(-1), staying.prod(-1)
    if law.memoryless:
        return staying.min(-1), staying.min(-1)
    if not law.shared:
        return least.min(-1), staying.min(-1)
    test = stability(1, law)
    return test.loss_decay_rate * test.exact, test.loss_decay_rate


def outcome_law(channels: TwoState) -> np.ndarray:
    """The stationary probability (2^M,) of each listed outcome."""
    return outcome_chances(list_outcomes(channels.count), channels.delivery[None])[0]


def loss_decay_rate(channels: TwoState) -> float:
    """How fast the chance of a run of losses falls for a sensor that always has first pick.

    Power iteration on x -> min over channels of E[x(next outcome); that channel loses]. For any
    positive x the largest ratio bounds the rate from above, so stopping early errs on the safe side.
    """
    losses, possible = ~list_outcomes(channels.count), outcome_law(channels) > 0
    steps = [np.array([[1 - q, q], [p, 1 - p]]) for p, q in zip(channels.p, channels.q)]
    x, rate = possible.astype(float), 1.0
    for iteration in range(1, 5001):
        image = x[:, None] * losses
        for channel, step in enumerate(steps):
            image = step @ image.reshape(2**channel, 2, -1)
        image = image.reshape(losses.shape).min(1) * possible
        ratios = image[possible] / x[possible]
        if ratios.max() - ratios.min() <= 1e-10 * rate or ratios.max() < 1e-12:
            return float(ratios.max())
        if iteration % 100 == 0:
            # With p or q at 0 or 1 the ratios need not meet, but the largest still settles.
            if rate - ratios.max() <= 1e-10 * rate:
                break
            rate = ratios.max()
        # Mixing in the old x removes the period of alternating channels.
        x = x + image / ratios.max()
        x = np.maximum(x / x.max(), 1e-200) * possible
    return float(ratios.max())
