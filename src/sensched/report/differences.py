"""One policy's cost minus another's. Where both met the same outcomes, that is known better than either."""

import math
from typing import NamedTuple

import numpy as np

from sensched.analysis.scoring.results import Results, Score, half_width
from sensched.report.identity import Finished
from sensched.report.study import Series


class Difference(NamedTuple):
    """One cost minus another.

    Attributes:
        half_width: of the 95% interval. With several seeds, it covers their spread too.
        seeds: how many training seeds were paired. It is 0 if the two policies share no outcomes.
    """

    value: float
    half_width: float
    seeds: int = 1


def difference(score: Score, reference: Score) -> Difference:
    """Of the best known scores of one run, whose differences are taken from `reference`.

    It is paired where both costs are sampled. An exact cost has no error to pair, but it cannot be set
    against a cost that drifts either.
    """
    sampled = score.exact_cost is None and reference.exact_cost is None
    pairs = sampled or score.drifts or reference.drifts
    if pairs and score.difference is not None and score.difference_half_width is not None:
        return Difference(score.difference, score.difference_half_width)
    return Difference(score.average_cost - reference.average_cost, score.half_width + reference.half_width)


def from_reference(results: Results, policy: str) -> Difference:
    """The cost of `policy` minus that of the run's own reference."""
    return difference(results.policies[policy].best_known(), results.reference.best_known())


def within_run(results: Results, policy: str, other: str) -> Difference:
    """The cost of `policy` minus that of `other`. A run keeps only the differences from its reference."""
    if policy == results.paired_with:
        value, error, _ = from_reference(results, other)
        return Difference(-value, error)
    if other == results.paired_with:
        return from_reference(results, policy)
    return _bounded(results, policy, results, other, _error(results, policy) + _error(results, other))


def paired_difference(series: Series, other: Series) -> Difference:
    """Runs are paired by their outcomes and, if both policies were trained, by their training seeds."""
    if series is other:
        return Difference(0.0, 0.0)
    if other.is_agent and not series.is_agent:
        turned = paired_difference(other, series)
        return turned._replace(value=-turned.value)
    pairs = [
        [(run, partner) for run in runs if (partner := _partner(run, other))] for runs in series.replicas
    ]
    by_seed = [[_between(series, other, *pair) for pair in own] for own in pairs if own]
    if not by_seed:
        error = series.mean.half_width + other.mean.half_width
        return Difference(series.mean.average_cost - other.mean.average_cost, error, seeds=0)
    values = np.array([sum(one.value / len(own) for one in own) for own in by_seed])
    spread = half_width(values) if len(set(values)) > 1 else 0
    # Runs with one evaluation seed share their outcomes, and so do all runs on a recording.
    outcome_sets = {run.settings.evaluation["seed"] for own in pairs for run, _ in own}
    independent = 1 if series.runs[0].scores.is_measured else len(outcome_sets)
    errors = [one.half_width for own in by_seed for one in own]
    sampling = sum(error / len(errors) for error in errors) / math.sqrt(independent)
    return Difference(sum((values / len(values)).tolist()), math.hypot(spread, sampling), len(values))


def _partner(run: Finished, other: Series) -> Finished | None:
    """The run of `other` to pair with, and `run` itself if that will do."""
    fitting = [
        one
        for one in other.runs
        if one.settings.evaluation["seed"] == run.settings.evaluation["seed"]
        and (not other.is_agent or one.settings.seed == run.settings.seed)
    ]
    return min(fitting, key=lambda one: one is not run, default=None)


def _between(series: Series, other: Series, run: Finished, partner: Finished) -> Difference:
    """Between two runs, the errors add up along a path through a baseline that both have scored."""
    mine, theirs = run.scores, partner.scores
    if run is partner:
        return within_run(mine, series.policy, other.policy)
    common = [name for name in mine.policies if _has_same_baseline(run, partner, name)]
    across = min((_error(mine, name) + _error(theirs, name) for name in common), default=math.inf)
    along_path = _error(mine, series.policy) + across + _error(theirs, other.policy)
    return _bounded(mine, series.policy, theirs, other.policy, along_path)


def _bounded(mine: Results, policy: str, theirs: Results, other: str, error: float) -> Difference:
    """With the `error`, unless the two costs' own intervals give a smaller one."""
    score, rival = mine.policies[policy].best_known(), theirs.policies[other].best_known()
    return Difference(
        score.average_cost - rival.average_cost, min(error, score.half_width + rival.half_width)
    )


def _error(results: Results, policy: str) -> float:
    return 0.0 if policy == results.paired_with else from_reference(results, policy).half_width


def _has_same_baseline(run: Finished, partner: Finished, name: str) -> bool:
    """Then it gave the same mean in both, since they met the same outcomes."""
    theirs = partner.scores.policies.get(name)
    return theirs is not None and theirs.average_cost == run.scores.policies[name].average_cost
