import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import observation, scalar
from stable_baselines3 import DQN

from sensched import (
    Fading,
    GilbertElliott,
    HiddenMarkov,
    InputError,
    Process,
    Radio,
    Scenario,
    Trace,
    load_scenario,
)
from sensched.agents.dqn.encoding import state_vector
from sensched.gym.environment import SchedulingEnv
from sensched.problem.channels.trace import fit_gilbert_elliott
from sensched.problem.simulator import Simulator

MARKOV = HiddenMarkov([[[0.9, 0.1], [0.3, 0.7]]], [[0.1, 0.8]])
FADING = Fading(np.tile([[0.9, 0.1], [0.3, 0.7]], (2, 1, 1, 1)), [0.1, 0.8])


def simulator(channels, rollouts=1):
    scenario = Scenario([scalar(1), scalar(1)], channels)
    return Simulator(scenario.knowledge, scenario.training_channels, np.random.default_rng(0), rollouts)


def outcomes(simulator, slots):
    action = np.tile(np.arange(simulator.channels.count), (simulator.rollouts, 1))
    return np.array([(simulator.step(action), simulator.observation.acks)[1] for _ in range(slots)])


def test_three_slots_by_hand():
    world = simulator(Trace(np.array([[1], [0], [1], [1], [1], [1], [1]], bool), ("a",)))
    floor = (5**0.5 - 1) / 2
    for sensor, holding_times in [(0, [0, 1]), (1, [1, 2]), (1, [2, 0])]:
        assert world.step(np.array([[sensor]]))[0] == pytest.approx(floor + np.array(holding_times))
        assert world.observation.holding_times.tolist() == [holding_times]


def test_an_assigned_observation_becomes_the_true_state():
    world = simulator(GilbertElliott(0, 1))
    world.observation = observation([4, 7], [True])
    assert world.step(np.array([[0]]))[0] == pytest.approx((5**0.5 - 1) / 2 + np.array([0, 8]))
    assert world.state["holding_times"].tolist() == world.observation.holding_times.tolist() == [[0, 8]]


class Watched(Process):
    sensor_count = 2


@pytest.mark.parametrize("sends", ["estimates", "measurements"])
def test_prices_go_to_a_sensors_process_and_no_tracker_takes_one_for_the_other(sends):
    processes = [Watched(1, 1, 1, 1, name="room", sends=sends), scalar(1)]
    scenario = Scenario(processes, GilbertElliott([0, 0], [1, 1]), Radio(price=[1, 2, 4]))
    costs = scenario.knowledge.with_prices(np.full((2, 2), 10), np.array([[0, 1], [2, -1]]))
    assert costs.tolist() == [[13, 10], [10, 14]]
    with pytest.raises(InputError, match="must be a SharedProcess"):
        Simulator(scenario.knowledge, scenario.channels, np.random.default_rng(0))


def test_gilbert_elliott_has_its_p_and_q():
    fitted = fit_gilbert_elliott(outcomes(simulator(GilbertElliott([0.2, 0.7], [0.5, 0.1])), 20_000)[:, 0])
    np.testing.assert_allclose([fitted.p, fitted.q], [[0.2, 0.7], [0.5, 0.1]], atol=0.025)


@pytest.mark.parametrize(("p", "q", "delivery"), [(0, 1, 1), (1, 0, 0), (1, 1, 0.5), (0, 0, 0.5)])
def test_chances_of_exactly_zero_and_one(p, q, delivery):
    assert outcomes(simulator(GilbertElliott(p, q), 4000), 4).mean() == pytest.approx(delivery, abs=0.03)


@pytest.mark.parametrize("channels", [MARKOV, FADING])
def test_chains_lose_and_remember_as_their_matrices_say(channels):
    lost = ~outcomes(simulator(channels, 2000), 50)
    assert lost.mean() == pytest.approx(0.75 * 0.1 + 0.25 * 0.8, abs=0.01)
    assert (lost[1:] & lost[:-1]).mean() == pytest.approx(0.075 * 0.17 + 0.2 * 0.59, abs=0.01)


def test_the_reported_level_governs_the_coming_slot():
    world = simulator(Fading(np.full((2, 1, 1, 2), 0.5), [1, 0]), 100)
    levels = world.observation.quality[:, 1, 0]
    world.step(np.ones((100, 1), int))
    assert (world.observation.acks[:, 0] == levels).all()
    assert simulator(MARKOV).observation.quality is None


def test_training_carries_on_through_a_log_and_never_sees_its_end():
    world = simulator(Trace(np.array([1, 0, 0, 0, 0, 0, 0, 1, 1, 1], bool)[:, None], ("a",)))
    first = outcomes(world, 5)
    world.reset()
    assert np.append(first, outcomes(world, 5)).tolist() == [1, 0, 0, 0, 0, 0, 0, 1, 0, 0]


def test_actions_and_states_are_the_papers():
    assert len({tuple(action) for action in Radio().list_actions(6, 3) if len(set(action)) == 3}) == 120
    seen = observation([3, 0], [True])
    assert state_vector(seen).tolist() == [[3, 0, 1]]
    assert state_vector(seen, np.array([[7.5, 2.5]])).tolist() == [[3, 0, 7.5, 2.5, 1]]
    with pytest.raises(InputError, match="action space is too large"):
        Radio().list_actions(20, 10)


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize(
    "channels", [GilbertElliott(0.3, 0.6), MARKOV, FADING, Trace(np.arange(50)[:, None] % 3 > 0, ("a",))]
)
def test_the_environment_passes_check_env_and_truncates(channels, listed):
    env = SchedulingEnv(Scenario([scalar(1.1), scalar(0.5)], channels), 3, listed_actions=listed)
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    steps = [env.step(env.action_space.sample()) for _ in range(3)]
    assert [step[2:4] for step in steps] == [(False, False), (False, False), (False, True)]
    assert steps[0][1] == -steps[0][4]["cost"]


@pytest.mark.slow
def test_stable_baselines3_learns_on_the_environment():
    env = SchedulingEnv(Scenario([scalar(0.1), scalar(0.95)], GilbertElliott(0.1, 0.9)), 50)
    agent = DQN("MlpPolicy", env, 3e-3, gamma=0.5, target_update_interval=50, seed=0).learn(3000)
    assert env.actions[agent.predict(env.reset(seed=0)[0], deterministic=True)[0]].tolist() == [1]
    assert SchedulingEnv(load_scenario("set_01")).observation_space.shape == (15,)
