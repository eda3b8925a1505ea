"""How far the earlier matching policy looks ahead is a stored setting."""

import numpy as np
from helpers import ROOT, scalar

from sensched import Knowledge, Observation
from sensched.compat.old_matching.policy import policy_for
from sensched.compat.old_matching.worths import TabledWorths
from sensched.scheduling.log_table import on_grid
from sensched.storage.scheduler_file import load_policy, save_policy

THREE = Knowledge([scalar(1.1), scalar(1.0, 3), scalar(0.9, 6)], 1)


def myopic_worths(**lookaheads):
    """Worths that ignore the future, so that each further slot of lookahead changes some decisions."""
    excess = on_grid(THREE, THREE.grid.log_excess)
    return policy_for(THREE, TabledWorths(excess, excess), {}, 0.95, **lookaheads)


def decisions(policy):
    holding_times = np.indices((6, 6, 6)).reshape(3, -1).T
    policy.reset(len(holding_times), np.random.default_rng(0))
    return policy.act(Observation(holding_times, np.ones((len(holding_times), 1), bool))).tolist()


def test_a_lookahead_of_true_is_the_full_weight():
    assert decisions(myopic_worths(lookahead=True)) == decisions(myopic_worths(lookahead=1.0))


def test_a_file_keeps_a_lookahead_of_one_slot(tmp_path):
    shallow = myopic_worths(lookahead=1.0, deep_lookahead=False)
    save_policy(shallow, tmp_path / "scheduler.npz")
    assert decisions(load_policy(tmp_path / "scheduler.npz")) == decisions(shallow)
    assert decisions(shallow) != decisions(myopic_worths(lookahead=1.0))


def test_only_files_of_the_first_format_are_held_to_one_slot():
    stored = ROOT / "tests" / "stored"
    first = load_policy(stored / "format_1" / "matching" / "scheduler.npz")
    second = load_policy(stored / "format_2" / "links" / "scheduler.npz")
    assert (first.lookahead, first.deep_lookahead) == (1, False)
    assert (second.lookahead, second.deep_lookahead) == (0.8, True)


def test_an_earlier_dqn_keeps_its_exploration_bonus_at_the_gateway():
    policy = load_policy(ROOT / "tests" / "stored" / "format_2" / "dqn" / "scheduler.npz")
    assert list(policy.for_gateway().dispatcher.exploration_bonus.state) == ["idle"]
