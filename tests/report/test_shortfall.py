import math
from dataclasses import replace

import pytest
from helpers import read, run

from sensched.analysis.scoring.results import Results, Score
from sensched.report.shortfall import shortfalls
from sensched.report.study import load_study
from sensched.report.summary import details


def sampled(cost, paired_half_width=0.1):
    """Beside an agent that costs 10. All have intervals of 1."""
    return Score(cost, 1.0, cost, None, cost - 10, paired_half_width, None, False, False)


def sentences(agent=None, **baselines):
    policies = {"agent": agent or sampled(10), **baselines}
    results = Results(
        slots=1,
        floor=0,
        lower_bound=None,
        lower_bound_method=None,
        paired_with="agent",
        policies=policies,
        notes=[],
    )
    return shortfalls(results)


def test_the_best_baseline_is_named_with_its_lead():
    assert sentences(myopic=sampled(9.5), index=sampled(8), random=sampled(12)) == [
        "The agent is behind index: it costs 2.00 more (25.0%), which is beyond sampling error. "
        "It is also behind myopic."
    ]


def test_an_exact_cost_is_set_against_the_agents_own_interval():
    assert not sentences(periodic=replace(sampled(8), exact_cost=9.5))
    assert "1.50 more" in sentences(periodic=replace(sampled(10), exact_cost=8.5))[0]


@pytest.mark.parametrize(
    "baselines",
    [
        {"index": sampled(9.95)},
        {"index": sampled(9.9999, paired_half_width=0.0)},
        {"optimal": sampled(5)},
        {"random": replace(sampled(5), diverges=True)},
        {"index": replace(sampled(5), drifts=True)},
    ],
)
def test_nothing_is_said_without_evidence_or_of_the_optimum(baselines):
    assert not sentences(**baselines)


def test_an_agent_that_overflows_is_behind():
    agent = replace(sampled(math.inf), half_width=math.inf)
    index = replace(sampled(8), difference=None, difference_half_width=None)
    assert sentences(agent, index=index) == ["The agent is behind index: its cost overflowed."]


def test_the_terminal_and_the_report_say_the_same(tmp_path, capsys):
    untrained = [
        "agent=dqn_small",
        "episodes=1",
        "agent.episode_slots=10",
        "validation.every=0",
        "logger=none",
    ]
    run("train", tmp_path, *untrained, "baseline=index", "evaluation.slots=1600", "evaluation.warmup=30")
    assert read(tmp_path / "results.json")["policies"]["index"]["difference"] < 0
    printed = " ".join(capsys.readouterr().out.split())
    reported = details(load_study(tmp_path)).notes[0]
    assert "The agent is behind index" + reported.partition("is behind index")[2] in printed
    assert "is behind index: it costs" in reported
