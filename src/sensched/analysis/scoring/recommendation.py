"""Says whether to deploy the agent or a repeating table."""

import math
from collections.abc import Mapping

from sensched.analysis.scoring.results import AGENT, Score
from sensched.problem.radio import Radio


def recommendation(scores: Mapping[str, Score], radio: Radio) -> str | None:
    """One sentence on the agent and the cheapest table, if the `scores` have both.

    A tie goes to the table, which needs no commands.
    """
    tables = {name: score.best_known() for name, score in scores.items() if score.is_table}
    if AGENT not in scores or not tables:
        return None
    name = min(tables, key=lambda name: (_diverges(tables[name]), tables[name].average_cost))
    agent = scores[AGENT]
    table = tables[name]
    if _diverges(table):
        return _without_table(agent, name, radio)
    if _diverges(agent):
        return f"Deploy the table `{name}`: the agent diverges."
    lead, doubt = _lead(agent, table)
    if lead > doubt:
        caveat = ", though rare long waits may make it dearer" if agent.rare_bursts else ""
        return f"Deploy the agent{_proviso(radio)}: {_costs(agent, table)} for `{name}`{caveat}."
    if -lead > doubt:
        return f"Deploy the table `{name}`: {_costs(table, agent)} for the agent."
    return f"Deploy the table `{name}`: the agent is not shown to be cheaper, and a table needs no commands."


def _without_table(agent: Score, table_name: str, radio: Radio) -> str:
    """The agent has only a sample mean, which is finite even if its long-run cost is not."""
    if _diverges(agent):
        return f"Deploy neither: both the agent and `{table_name}` diverge."
    if agent.rare_bursts or agent.drifts:
        return f"Deploy neither yet: `{table_name}` diverges, and the agent is not shown to be stable."
    return f"Deploy the agent{_proviso(radio)}: `{table_name}` diverges."


def _diverges(score: Score) -> bool:
    return score.diverges or math.isinf(score.average_cost)


def _proviso(radio: Radio) -> str:
    return "" if radio.command_loss else ", provided that no command is lost"


def _lead(agent: Score, table: Score) -> tuple[float, float]:
    """By how much the agent is cheaper, and the half-width of that."""
    lead = table.average_cost - agent.average_cost
    if table.exact_cost is not None or agent.drifts or table.difference_half_width is None:
        return lead, agent.half_width
    return lead, table.difference_half_width


def _costs(better: Score, worse: Score) -> str:
    return f"it costs {better.average_cost:.5g}, against {worse.average_cost:.5g}"
