"""What a measured link looks like, and whether a Gilbert-Elliott channel describes it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, chdtrc

from sensched.analysis.scoring.evaluation import half_width
from sensched.problem.channels.fitting import transition_counts
from sensched.problem.channels.protocol import MIN_BATCHES

BURST_EDGES = (1, 2, 3, 5, 9, 17, 65)
REJECT_BELOW = 0.001


@dataclass(frozen=True)
class LinkReport:
    """Intervals are 95%. Those of p and q assume the model; None means that a state never occurred."""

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
    """Whether the burst lengths pass a chi-squared test; None if there are too few to tell."""


def describe_link(outcomes: np.ndarray) -> LinkReport:
    counts = transition_counts(outcomes)
    (p, p_interval), (q, q_interval) = _chance(*counts[1]), _chance(*counts[0, ::-1])
    changes = np.flatnonzero(np.diff(outcomes, prepend=True, append=True))
    lengths = changes[1::2] - changes[::2]
    observed = np.histogram(lengths, [*BURST_EDGES, np.inf])[0]
    expected = -len(lengths) * np.diff((1 - (q or 0)) ** (np.array(BURST_EDGES) - 1), append=0) + 0.0
    delivery = float(outcomes.mean())
    stretches = np.array_split(outcomes, min(MIN_BATCHES, len(outcomes)))
    spread = half_width(np.array([stretch.mean() for stretch in stretches]))
    return LinkReport(
        slots=len(outcomes),
        delivery=delivery,
        delivery_interval=(max(delivery - spread, 0), min(delivery + spread, 1)),
        p=p,
        p_interval=p_interval,
        q=q,
        q_interval=q_interval,
        longest_outage=int(lengths.max(initial=0)),
        burst_lengths_from=BURST_EDGES,
        bursts_observed=observed.tolist(),
        bursts_expected=expected.tolist(),
        fits=_fits(observed, expected, int(lengths.max(initial=0)), q or 0),
    )


def _chance(hits: int, misses: int) -> tuple[float | None, tuple[float, float]]:
    """The share of hits, with the Clopper-Pearson interval."""
    low = betaincinv(hits, misses + 1, 0.025) if hits else 0
    high = betaincinv(hits + 1, misses, 0.975) if misses else 1
    return float(hits / (hits + misses)) if hits + misses else None, (float(low), float(high))


def _fits(observed: np.ndarray, expected: np.ndarray, longest: int, q: float) -> bool | None:
    # Pooling the sparse tail, as chi-squared needs, would hide one outage that the model cannot explain.
    if longest and observed.sum() * (1 - q) ** (longest - 1) < REJECT_BELOW:
        return False
    bins = int((np.cumsum(expected[::-1]) >= 5).sum())
    if bins < 3:
        return None
    seen, due = (np.append(counts[: bins - 1], counts[bins - 1 :].sum()) for counts in (observed, expected))
    return bool(chdtrc(bins - 2, ((seen - due) ** 2 / due.clip(1e-9)).sum()) > REJECT_BELOW)
