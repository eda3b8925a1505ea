"""Code that was written for chances of shape (R, M), or with the released member names, keeps working."""

import numpy as np
from helpers import observation, scalar

from sensched import Knowledge, Radio
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.baselines.myopic import Myopic
from sensched.scheduling.dispatch import Dispatcher
from sensched.scheduling.forecasts.outcomes import OutcomeCounts

SEEN = observation([0, 0, 5], [1, 1])


def started(forecaster=None, **radio):
    policy = Myopic(Knowledge([scalar(1.2)] * 3, 2, radio=Radio(**radio)), forecaster)
    policy.reset(1, np.random.default_rng(0))
    return policy


def test_the_old_methods_give_the_old_shapes():
    policy = started(price=1)
    assert policy.forecaster.chances(SEEN).tolist() == [[0.5, 0.5]]
    assert policy.dispatcher.chances(SEEN).tolist() == [[0.5, 0.5]]
    assert policy.dispatcher.copies(SEEN).tolist() == [[2, 2, 2]]
    assert "idle" in policy.dispatcher.state
    assert policy.dispatcher.budget is None
    assert started(budget=0.5).dispatcher.budget.log_prices(None).shape == (1, 3)


def test_a_forecaster_that_overrides_chances_is_asked():
    class SecondIsBetter(OutcomeCounts):
        def chances(self, observation):
            return super().chances(observation) * [0.5, 1]

    assert started().act(SEEN)[0, 0] == 2
    assert started(SecondIsBetter(2)).act(SEEN)[0, 1] == 2


def test_a_dispatcher_that_has_chances_of_its_own_is_asked_for_them():
    class Contrary(Dispatcher):
        def chances(self, observation):
            return super().chances(observation) * [0.1, 1]

    dispatcher = Contrary(Knowledge([scalar(1.2)] * 3, 2), OutcomeCounts(2))
    assert dispatcher.choose(SEEN, np.array([[0.0, 1.0, 2.0]])).tolist() == [[1, 2]]


def test_a_policy_that_overrides_log_worths_decides_by_them():
    class Backwards(IndexPolicy):
        def log_worths(self, observation):
            return -super().log_worths(observation)

    for kind, chosen in [(IndexPolicy, 2), (Backwards, 1)]:
        policy = kind(Knowledge([scalar(1.2)] * 3, 1))
        policy.reset(1, np.random.default_rng(0))
        assert policy.act(observation([3, 0, 5], [1])).tolist() == [[chosen]]


def test_a_dispatcher_that_overrides_spare_the_dead_is_asked():
    class Swapping(Dispatcher):
        def spare_the_dead(self, observation, action, worths):
            return super().spare_the_dead(observation, action, worths=worths)[:, ::-1]

    policy = started()
    policy.dispatcher = Swapping(policy.knowledge, policy.forecaster)
    assert policy.act(SEEN).tolist() == [[0, 2]]
    assert not policy.dispatcher.watch.troubled and not policy.dispatcher.watch.silent.any()
