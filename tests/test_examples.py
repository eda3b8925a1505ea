"""Each example of a learning algorithm runs as a script, and must learn."""

import runpy

import pytest
from helpers import REFERENCE, ROOT

import sensched

KNOWN = REFERENCE["tiny_2x1"]


@pytest.mark.slow
@pytest.mark.parametrize("example", ["tabular_q", "actor_critic", "prioritised_replay"])
def test_an_example_learns(example, capsys):
    run = runpy.run_path(str(ROOT / "examples" / f"{example}.py"), run_name="__main__")["run"]
    assert "Scenario: tiny_2x1" in capsys.readouterr().out
    untrained, *_ = (row["average_cost"] for row in run.validation)
    trained = sensched.evaluate(run.scenario, run.policy, sensched.Plan(32_000, 100)).mean
    # That is the best of the paper's baselines here, 3.4% above the optimum.
    assert trained < KNOWN["greedy_holding_time_simulated"] < untrained
