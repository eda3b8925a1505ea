"""What an engineer needs to know before deploying: the agent or a table, and who is never called."""

import math
from collections.abc import Mapping

import numpy as np

from sensched.analysis.scoring.results import AGENT, Score
from sensched.problem.radio import Radio

# In fewer calls than this for each sensor, one may be left out by chance.
TELLING_CALLS = 20


class CallRecord:
    """Notes which sensors are called in each of R rollouts."""

    def __init__(self, rollouts: int, sensors: int) -> None:
        # Idle channels write to a last column.
        self._called = np.zeros((rollouts, sensors + 1), bool)
        self._rollouts = np.arange(rollouts)[:, None]
        self._calls = 0

    def add(self, action: np.ndarray) -> None:
        self._called[self._rollouts, action] = True
        self._calls += action.shape[1]

    def never_called(self) -> tuple[int, ...]:
        """The sensors that most rollouts went without."""
        called = self._called[:, :-1]
        if self._calls < TELLING_CALLS * called.shape[1]:
            return ()
        return tuple(np.flatnonzero(called.mean(0) < 0.5).tolist())


def recommendation(scores: Mapping[str, Score], radio: Radio) -> str | None:
    """One sentence on whether to deploy the agent or the best table, if the `scores` have both.

    A tie goes to the table, which needs no commands.
    """
    tables = {name: score.best_known() for name, score in scores.items() if score.is_table}
    if AGENT not in scores or not tables:
        return None
    name = min(tables, key=lambda name: (tables[name].diverges, tables[name].average_cost))
    agent = scores[AGENT]
    table = tables[name]
    agent_fails = agent.diverges or math.isinf(agent.average_cost)
    proviso = "" if radio.command_loss else ", provided that no command is lost"
    if table.diverges or math.isinf(table.average_cost):
        if agent_fails:
            return "Deploy neither the agent nor the table: both diverge."
        return f"Deploy the agent{proviso}: the best table diverges."
    lead, doubt = _lead(agent, table)
    if lead > doubt:
        return f"Deploy the agent{proviso}: {_costs(agent, table)} for the best table."
    if agent_fails or -lead > doubt:
        return f"Deploy the table `{name}`: {_costs(table, agent)} for the agent."
    return f"Deploy the table `{name}`: the agent is not shown to be cheaper, and a table needs no commands."


def _lead(agent: Score, table: Score) -> tuple[float, float]:
    """By how much the agent is cheaper, and the half-width of that."""
    lead = table.average_cost - agent.average_cost
    if table.exact_cost is not None or agent.drifts or table.difference_half_width is None:
        return lead, agent.half_width
    return lead, table.difference_half_width


def _costs(better: Score, worse: Score) -> str:
    return f"it costs {better.average_cost:.5g}, against {worse.average_cost:.5g}"
