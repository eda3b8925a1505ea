import itertools

import numpy as np
import pytest
from helpers import REFERENCE, SEEDS, observation, scalar
from hypothesis import given

from sensched import InputError, Knowledge, Plan, Policy, evaluate, load_scenario
from sensched.scheduling.assignment import assign
from sensched.scheduling.baselines.blind import GreedyCovariance, GreedyHoldingTime, Random, RoundRobin
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.protocol import Checked
from sensched.scheduling.successors import Successors, outcome_chances
from sensched.scheduling.whittle import whittle_indices

FIVE = Knowledge([scalar(0.5), scalar(0.5), scalar(0.5), scalar(0.5), scalar(1.2)], 2)


def started(policy):
    policy.reset(1, np.random.default_rng(0))
    return policy


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tiny_3x2", "set_01", "set_10"])
def test_simulated_costs_match_the_reference(name):
    scenario = load_scenario(name)
    policies = {
        "random_exact": Random,
        "greedy_holding_time_simulated": GreedyHoldingTime,
        "greedy_covariance_simulated": GreedyCovariance,
        "index_simulated": IndexPolicy,
    }
    for key in policies.keys() & REFERENCE[name].keys():
        estimate, expected = (
            evaluate(scenario, policies[key](scenario.knowledge), Plan(200_000)),
            REFERENCE[name][key],
        )
        assert estimate.mean == pytest.approx(expected, abs=2 * estimate.half_width + 0.002 * expected), key


def test_baselines_choose_as_the_paper_says():
    seen, turns = observation([1, 4, 4, 4, 2], [1, 1]), started(RoundRobin(FIVE))
    assert [set(turns.act(seen)[0]) for _ in range(3)] == [{0, 1}, {2, 3}, {4, 0}]
    assert set(started(GreedyCovariance(FIVE)).act(seen)[0]) == {4, 1}
    greedy = started(GreedyHoldingTime(FIVE))
    assert {tuple(greedy.act(seen)[0]) for _ in range(30)} == {(1, 2), (2, 1)}


def test_the_index_of_a_random_walk_is_that_of_age():
    # For a cost of one per slot of age h = tau + 1, the index is s h (h + (2 - s) / s) / 2.
    ages, s = np.arange(1, 9), 0.7
    indices = np.exp(whittle_indices(Knowledge([scalar(1)], 1), s).values[0, :8])
    np.testing.assert_allclose(indices, s * ages * (ages + (2 - s) / s) / 2)


def test_the_index_policy_learns_which_channel_is_better():
    policy, seen = started(IndexPolicy(FIVE)), observation([0, 0, 0, 0, 3], [0, 1])
    assert policy.act(seen)[0, 0] == 4
    for _ in range(5):
        policy.observe(seen, policy.act(seen), np.array([[False, True]]))
    assert policy.act(seen)[0, 1] == 4


@given(SEEDS)
def test_assignments_are_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    logs = rng.normal(size=(1, 5)) * 2
    for chances in (rng.random((1, 3)), rng.random((1, 5, 3))):
        scores = (np.exp(logs)[:, :, None] * chances)[0]
        best = max(itertools.permutations(range(5), 3), key=lambda action: scores[action, range(3)].sum())
        assert tuple(assign(logs, chances)[0]) == best


def test_an_enormous_priority_does_not_blind_the_assignment():
    chances = np.array([[[0.9, 0.1], [0.5, 0.5], [0.5, 0.5]]])
    assert assign(np.array([[5000.0, 0, 1]]), chances).tolist() == [[0, 2]]


def test_successors_give_each_actions_chance_of_delivery():
    successors, chances = Successors(6, 3), np.array([[0.2, 0.5, 0.9]])
    assert len(successors.set_of) == 84
    has_first = successors.delivered[successors.set_of, 0][None]
    means = successors.expected(has_first, outcome_chances(successors.outcomes, chances))
    np.testing.assert_allclose(means[0], (successors.actions == 0) @ chances[0])


@pytest.mark.parametrize("action", [[[1, 1]], [[0, 5]], [[-1, 0]], [0, 1], [[0.0, 1.0]]])
def test_a_users_impossible_action_is_refused(action):
    class Mine(Policy):
        def act(self, observation):
            return action

    with pytest.raises(InputError, match="policy mine must"):
        Checked("mine", Mine(), FIVE).act(observation([0] * 5, [1, 1]))
