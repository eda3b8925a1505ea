"""How a policy's score reads in a table: its cells, and the notes below."""

import math
from collections.abc import Mapping, Sequence

from sensched.analysis.scoring.results import Score
from sensched.report.formats import figure, interval
from sensched.report.mean_score import MeanScore

AnyScore = Score | MeanScore

INFINITE = "∞"
BOUND = "lower bound"
ENERGY_HEADER = ["error", "energy", "sends"]
ENERGY_NOTE = "The cost is the error plus the energy, which is the price of the sends in a slot."
MEASURED_NOTE = (
    "The cost is measured on the recorded values: the sum of the sensors' squared errors, each over its "
    "variance in training. Intervals come from stretches of time."
)
# A measured cost that is this many times the predicted one, or the other way round, gets a warning.
MISMATCH = 2
# Errors are in units of the variance, and below this they are rounding.
NEGLIGIBLE = 1e-9
REMARKS = {
    "diverges": f"{INFINITE}: the cost diverges. Its long-run mean is infinite, whatever a simulation gives.",
    "drifts": (
        "drifts: the cost had not settled when scoring ended, so the long-run cost may lie far from this "
        "mean. Raise evaluation.warmup and evaluation.slots."
    ),
    "bursts": (
        "bursts: the interval may be too narrow. Long waits may give the cost an infinite variance, "
        "or 0.1% of the slots carry over 10% of it."
    ),
}
SHORT_REMARKS = {
    "diverges": f"{INFINITE}: grows without limit.",
    "drifts": "drifts: had not settled; raise evaluation.warmup and evaluation.slots.",
    "bursts": "bursts: rare long waits make the interval unreliable.",
}


def rank(score: AnyScore) -> tuple[bool, float]:
    """Sorts the best policy first. One that diverges comes last, however low its sample mean."""
    return score.diverges, score.average_cost


def remark_on(score: AnyScore) -> str:
    """The key of `REMARKS` that applies, or an empty text."""
    if score.diverges:
        return "diverges"
    if score.drifts:
        return "drifts"
    if score.rare_bursts:
        return "bursts"
    return ""


def cost_text(score: AnyScore) -> str:
    """The cost, and how far it can be trusted."""
    if score.diverges:
        return INFINITE
    if score.exact_cost is not None:
        return f"{figure(score.exact_cost, 6)} exact"
    return f"{interval(score.average_cost, score.half_width)} {remark_on(score)}".strip()


def energy_texts(score: AnyScore) -> list[str]:
    """The cells under `ENERGY_HEADER`. They are empty if the transmissions were not counted."""
    if score.transmissions is None:
        return ["", "", ""]
    energy = figure(score.energy, 4) if score.energy else ""
    return [figure(score.error), energy, f"{score.transmissions:.3f}"]


def footnotes(scores: Sequence[AnyScore], wording: Mapping[str, str] = REMARKS) -> list[str]:
    """Explains each remark and oddity that a table of these scores shows."""
    remarks = {remark_on(score) for score in scores}
    notes = [text for remark, text in wording.items() if remark in remarks]
    if any(_is_below_by_chance(score) for score in scores):
        notes.append("A cost below the lower bound is sampling error.")
    if any(math.isinf(score.average_cost) and not score.diverges for score in scores):
        notes.append("overflow: an outage drove the cost beyond floating point.")
    return notes


def _is_below_by_chance(score: AnyScore) -> bool:
    if score.gap is None or score.diverges or score.drifts or round(score.gap, 4) >= 0:
        return False
    return -score.gap * score.average_cost <= 3 * score.half_width * (1 + score.gap)


def mismatch_notes(scores: Mapping[str, AnyScore]) -> list[str]:
    """A warning that names the policies whose measured and predicted errors differ twofold."""
    found = []
    for name, score in scores.items():
        if score.predicted_cost is None:
            continue
        # The price of the packets is known, and would only hide a difference.
        measured = score.average_cost - (score.energy or 0)
        predicted = score.predicted_cost - (score.energy or 0)
        if MISMATCH * max(min(measured, predicted), NEGLIGIBLE) < max(measured, predicted):
            found.append(f"{name} ({figure(measured / max(predicted, NEGLIGIBLE), 2)} times)")
    if not found:
        return []
    return [
        f"Warning: the measured error is far from what the model expects for {', '.join(found)}. The scored "
        "readings behave unlike the model's, so do not rely on its uncertainties."
    ]
