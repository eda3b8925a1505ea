"""Whether any scheduler can keep the cost finite on Gilbert-Elliott channels."""

from dataclasses import dataclass

import numpy as np

from sensched.model.channels import GilbertElliott
from sensched.policies.successors import list_outcomes, outcome_chances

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


def meets_paper_condition(spectral_radius: float, channels: GilbertElliott) -> bool:
    return bool(spectral_radius**2 * (1 - channels.q.max()) < 1)


def stability(spectral_radius: float, channels: GilbertElliott) -> Stability:
    # Leaving channels out can only slow the decay, so the best few give a sufficient test.
    best = np.lexsort((-channels.q, channels.delivery < 1))[:MAX_EXACT_CHANNELS]
    rate = loss_decay_rate(GilbertElliott(channels.p[best], channels.q[best]))
    return Stability(spectral_radius, float(1 - channels.q.max()), rate, len(best) == channels.count)


def outcome_law(channels: GilbertElliott) -> np.ndarray:
    """The stationary probability (2^M,) of each listed outcome."""
    return outcome_chances(list_outcomes(channels.count), channels.delivery[None])[0]


def loss_decay_rate(channels: GilbertElliott) -> float:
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
