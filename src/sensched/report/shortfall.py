"""Says in words that an agent is behind a baseline, where chance does not explain that."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from sensched.analysis.scoring.evaluation import STEADY
from sensched.analysis.scoring.results import AGENT, OPTIMAL, Results
from sensched.report.differences import Difference, from_reference, paired_difference
from sensched.report.formats import figure, percent
from sensched.report.score_text import AnyScore
from sensched.report.study import Case

MOST_SENTENCES = 3


class _Rival(NamedTuple):
    """A baseline's score, and its cost minus the agent's."""

    score: AnyScore
    difference: Difference


def shortfalls(results: Results) -> list[str]:
    """The sentence for one run's table, if it needs one."""
    if results.paired_with != AGENT:
        return []
    rivals = {
        name: _Rival(score.best_known(), from_reference(results, name))
        for name, score in results.policies.items()
        if name not in (AGENT, OPTIMAL)
    }
    return _sentences("The agent", rivals)


def case_shortfalls(case: Case) -> list[str]:
    """A sentence for each agent of a report's `case` that needs one, or of many for the best."""
    sentences = []
    for agent in sorted(case.agents, key=lambda series: series.standing):
        rivals = {
            baseline.label: _Rival(baseline.mean, paired_difference(baseline, agent))
            for baseline in case.baselines
            if baseline.policy != OPTIMAL
        }
        subject = f"On {case.label}, {agent.label}" if case.label else f"Here {agent.label}"
        sentences += _sentences(subject, rivals)
    if len(sentences) > MOST_SENTENCES:
        return [f"{sentences[0]} {len(sentences) - 1} more of the agents are behind a baseline."]
    return sentences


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
    value, half_width, _ = rival.difference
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
    chance = "sampling error" + " and the spread between seeds" * (rival.difference.seeds > 1)
    return f"it costs {figure(more, 3)} more{share}, which is beyond {chance}"
