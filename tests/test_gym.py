from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from helpers import observation

from sensched import InputError
from sensched.gym import as_policy

ENVIRONMENT = "sensched.gym:Scheduling-v0"


def episode_length(env):
    env.reset(seed=0)
    return next(slot for slot in range(1, 1000) if env.step(0)[3])


@pytest.mark.parametrize(
    ("options", "length"),
    [
        ({}, 500),
        ({"max_episode_steps": 7}, 7),
        ({"max_episode_steps": 510}, 510),
        ({"episode_slots": 510}, 510),
        ({"episode_slots": 30, "max_episode_steps": 510}, 30),
    ],
)
def test_either_option_sets_the_length_of_an_episode(options, length):
    assert episode_length(gymnasium.make(ENVIRONMENT, scenario="tiny_2x1", **options)) == length


def test_longer_episodes_show_longer_holding_times_and_can_be_made_again():
    env = gymnasium.make(ENVIRONMENT, scenario="tiny_2x1", scaled=True, max_episode_steps=510)
    assert env.unwrapped.encode(observation([505, 0], [True]))[0, 0] == pytest.approx(np.log(506))
    assert episode_length(gymnasium.make(env.spec)) == 510


def test_as_policy_takes_an_asynchronous_vector_as_gymnasium_1_0_leaves_it():
    # Its spec and its functions share one dictionary of options.
    options = {"scenario": "tiny_2x1", "num_envs": 2, "vectorization_mode": "async"}
    vector = SimpleNamespace(
        env_fns=[lambda: gymnasium.make(ENVIRONMENT, **options)], spec=SimpleNamespace(kwargs=options)
    )
    assert as_policy(vector, lambda states: [1]).act(observation([0, 0], [True])).tolist() == [[1]]
    assert options["num_envs"] == 2


def test_as_policy_refuses_a_wrapper_that_changes_observations():
    wrappers = [gymnasium.wrappers.NormalizeObservation]
    vector = gymnasium.make_vec(ENVIRONMENT, 1, scenario="tiny_2x1", wrappers=wrappers)
    with pytest.raises(InputError, match="NormalizeObservation changes observations"):
        as_policy(vector, lambda states: [1])
