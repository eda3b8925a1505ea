"""Says in words that an agent is behind a baseline, where that is beyond sampling error."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from sensched.analysis.scoring.evaluation import STEADY
from sensched.analysis.scoring.results import AGENT, OPTIMAL, Results, Score
from sensched.report.formats import figure, percent
from sensched.report.score_text import AnyScore
from sensched.report.study import Case, Series

MOST_SENTENCES = 3


class Difference(NamedTuple):
    """One cost minus another, and half of that difference's 95% interval."""

    value: float
    half_width: float


class _Rival(NamedTuple):
    """A baseline's score, and its cost minus the agent's."""

    score: AnyScore
    difference: Difference


def difference(score: Score, reference: Score) -> Difference:
    """Of the best known scores of one run, whose differences are taken from `reference`.

    It is paired where both costs are sampled. An exact cost has no error to pair, but it cannot be set
    against a cost that drifts either.
    """
    sampled = score.exact_cost is None and reference.exact_cost is None
    pairs = sampled or score.drifts or reference.drifts
    if pairs and score.difference is not None and score.difference_half_width is not None:
        return Difference(score.difference, score.difference_half_width)
    return _unpaired(score, reference)


def shortfalls(results: Results) -> list[str]:
    """The sentence for one run's table, if it needs one."""
    if results.paired_with != AGENT:
        return []
    rivals = {
        name: _Rival(score.best_known(), _from_agent(results, name))
        for name, score in results.policies.items()
        if name not in (AGENT, OPTIMAL)
    }
    return _sentences("The agent", rivals)


def case_shortfalls(case: Case) -> list[str]:
    """A sentence for each agent of a report's `case` that needs one, or of many for the best."""
    sentences = []
    for agent in sorted(case.agents, key=lambda series: series.standing):
        rivals = {
            baseline.label: _Rival(baseline.mean, _mean_difference(baseline, agent))
            for baseline in case.baselines
            if baseline.policy != OPTIMAL
        }
        subject = f"On {case.label}, {agent.label}" if case.label else f"Here {agent.label}"
        sentences += _sentences(subject, rivals)
    if len(sentences) > MOST_SENTENCES:
        return [f"{sentences[0]} {len(sentences) - 1} more of the agents are behind a baseline."]
    return sentences


def _unpaired(score: AnyScore, reference: AnyScore) -> Difference:
    value = score.average_cost - reference.average_cost
    return Difference(value, score.half_width + reference.half_width)


def _from_agent(results: Results, name: str) -> Difference:
    return difference(results.policies[name].best_known(), results.reference.best_known())


def _mean_difference(baseline: Series, agent: Series) -> Difference:
    """Over the runs that scored both. It is about these schedulers, so the seeds' spread is no error."""
    scored_baseline = {run.run.folder for run in baseline.runs}
    runs = [run for replica in agent.replicas for run in replica if run.run.folder in scored_baseline]
    if not runs:
        return _unpaired(baseline.mean, agent.mean)
    differences = [_from_agent(run.scores, baseline.policy) for run in runs]
    # Runs with one evaluation seed share their outcomes, so that error does not average out.
    outcome_sets = len({run.settings.evaluation["seed"] for run in runs})
    return Difference(
        value=sum(one.value / len(runs) for one in differences),
        half_width=sum(one.half_width / len(runs) for one in differences) / math.sqrt(outcome_sets),
    )


def _sentences(subject: str, rivals: Mapping[str, _Rival]) -> list[str]:
    ahead = [name for name, rival in rivals.items() if _is_ahead(rival)]
    if not ahead:
        return []
    best, *others = sorted(ahead, key=lambda name: rivals[name].score.average_cost)
    also = f" It is also behind {', '.join(others)}." if others else ""
    return [f"{subject} is behind {best}: {_by_how_much(rivals[best])}.{also}"]


def _is_ahead(rival: _Rival) -> bool:
    """A mean that diverges or drifts may understate the cost, and proves nothing."""
    score = rival.score
    if score.diverges or score.drifts or math.isinf(score.average_cost):
        return False
    value, half_width = rival.difference
    # Without losses there is no sampling error, but it still matters a little where a cycle was cut.
    deterministic = half_width <= 1e-12 * score.average_cost
    error = STEADY * score.average_cost if deterministic else half_width
    return value < -error or value == -math.inf


def _by_how_much(rival: _Rival) -> str:
    more = -rival.difference.value
    if math.isinf(more):
        return "its cost overflowed"
    cost = rival.score.average_cost
    share = f" ({percent(more / cost)})" if cost else ""
    return f"it costs {figure(more, 3)} more{share}, which is beyond sampling error"
