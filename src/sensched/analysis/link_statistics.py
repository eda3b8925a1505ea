"""What a measured link looks like, and whether a Gilbert-Elliott channel describes it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, chdtrc

from sensched.analysis.scoring.evaluation import half_width
from sensched.problem.channels.fitting import transition_counts
from sensched.problem.channels.protocol import MIN_BATCHES

# Runs of losses are counted in bins that begin at these lengths.
BURST_EDGES = (1, 2, 3, 5, 9, 17, 65)
REJECT_BELOW = 0.001


@dataclass(frozen=True)
class LinkReport:
    """One link's statistics. Intervals are 95%, and those of p and q assume the model.

    Attributes:
        slots: how many outcomes were measured.
        delivery: the share of them that arrived.
        p: the chance of a loss after an arrival, or None if that was never tried.
        q: the chance of an arrival after a loss, likewise.
        longest_outage: the longest run of losses.
        burst_lengths_from: the least length in each bin of runs of losses.
        bursts_observed: how many runs fell in each bin.
        bursts_expected: how many the model puts there.
        fits: whether the lengths pass a chi-squared test, or None if there are too few to tell.
    """

    slots: int
    delivery: float
    delivery_interval: tuple[float, float]
    p: float | None
    p_interval: tuple[float, float]
    q: float | None
    q_interval: tuple[float, float]
    longest_outage: int
    burst_lengths_from: tuple[int, ...]
    bursts_observed: list[int]
    bursts_expected: list[float]
    fits: bool | None


def describe_link(outcomes: np.ndarray) -> LinkReport:
    """The statistics of a link's `outcomes` (slots,), which are true where a packet arrived."""
    counts = transition_counts(outcomes)
    p, p_interval = _chance(hits=counts[1, 0], misses=counts[1, 1])
    q, q_interval = _chance(hits=counts[0, 1], misses=counts[0, 0])
    lengths = _burst_lengths(outcomes)
    longest = int(lengths.max(initial=0))
    observed = np.histogram(lengths, [*BURST_EDGES, np.inf])[0]
    expected = len(lengths) * _bin_chances(q or 0)
    return LinkReport(
        slots=len(outcomes),
        delivery=float(outcomes.mean()),
        delivery_interval=_delivery_interval(outcomes),
        p=p,
        p_interval=p_interval,
        q=q,
        q_interval=q_interval,
        longest_outage=longest,
        burst_lengths_from=BURST_EDGES,
        bursts_observed=observed.tolist(),
        bursts_expected=expected.tolist(),
        fits=_fits(observed, expected, longest, q or 0),
    )


def _chance(hits: int, misses: int) -> tuple[float | None, tuple[float, float]]:
    """The share of hits, with the Clopper-Pearson interval."""
    share = float(hits / (hits + misses)) if hits + misses else None
    low = betaincinv(hits, misses + 1, 0.025) if hits else 0
    high = betaincinv(hits + 1, misses, 0.975) if misses else 1
    return share, (float(low), float(high))


def _delivery_interval(outcomes: np.ndarray) -> tuple[float, float]:
    """From the means of long stretches, because neighbouring slots are not independent."""
    stretches = np.array_split(outcomes, min(MIN_BATCHES, len(outcomes)))
    spread = half_width(np.array([stretch.mean() for stretch in stretches]))
    delivery = float(outcomes.mean())
    return max(delivery - spread, 0), min(delivery + spread, 1)


def _burst_lengths(outcomes: np.ndarray) -> np.ndarray:
    """The length of each run of losses."""
    changes = np.flatnonzero(np.diff(outcomes, prepend=True, append=True))
    return changes[1::2] - changes[::2]


def _bin_chances(q: float) -> np.ndarray:
    """The model's chance that a run of losses falls in each bin."""
    # P(length >= k) = (1 - q)^(k - 1)
    at_least = (1.0 - q) ** (np.array(BURST_EDGES) - 1)
    return at_least - np.append(at_least[1:], 0)


def _fits(observed: np.ndarray, expected: np.ndarray, longest: int, q: float) -> bool | None:
    # Pooling the sparse tail, as chi-squared needs, would hide one outage that the model cannot explain.
    if longest and observed.sum() * (1 - q) ** (longest - 1) < REJECT_BELOW:
        return False
    bins = int((np.cumsum(expected[::-1]) >= 5).sum())
    if bins < 3:
        return None
    seen = _pooled(observed, bins)
    due = _pooled(expected, bins)
    chi_squared = ((seen - due) ** 2 / due.clip(1e-9)).sum()
    # The total and the fitted q each take one degree of freedom.
    return bool(chdtrc(bins - 2, chi_squared) > REJECT_BELOW)


def _pooled(counts: np.ndarray, bins: int) -> np.ndarray:
    """`counts` in fewer bins, of which the last takes all the rest."""
    return np.append(counts[: bins - 1], counts[bins - 1 :].sum())
