import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from helpers import BRIEF, costs, read, run
from torch import nn

import sensched
from sensched import InputError, Plan, Scenario, Trace, evaluate, load_scenario
from sensched.gym import as_policy
from sensched.problem.channels.protocol import Layout
from sensched.scheduling.rollouts import play
from sensched.settings.defaults import preset
from sensched.training import building, fitting
from sensched.training.export import Greedy, trained_policy

PARTS = """
import numpy as np
from torch import nn
import sensched
from sensched.agents.dqn.agent import DqnAgent

class Noisy(nn.Sequential):
    def __init__(self, inputs, outputs, width=8):
        super().__init__(nn.Linear(inputs, width), nn.Dropout(0.3), nn.Tanh(), nn.Linear(width, outputs))

class Wavy(nn.Linear):
    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs)
    def forward(self, x):
        return super().forward(x.sin())

class Reversed(DqnAgent):
    def greedy(self, observation):
        return super().greedy(observation)[:, ::-1]

class Coin(sensched.Channels):
    count = 2
    def __init__(self, success):
        self.success = success
    def start(self, rollouts, rng, previous):
        return np.zeros(rollouts), np.ones((rollouts, 2), bool)
    def step(self, state, action, rng):
        return state, rng.random(action.shape) < self.success
"""
TINY = [
    "system=frozen",
    "system.name=tiny_3x2",
    "channel=frozen",
    "agent=dqn_small",
    "baseline=index",
    *BRIEF,
]
ENVIRONMENT = "sensched.gym:Scheduling-v0"


@pytest.fixture
def parts(monkeypatch):
    Path("parts.py").write_text(PARTS)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("parts", None)


def losses(folder):
    return [row["loss"] for row in read(folder / "history.json")["episodes"]]


@pytest.mark.slow
def test_own_parts_resume_exactly_and_only_when_named(parts, tmp_path):
    named = [
        "agent.network._target_=parts.Noisy",
        "agent.loss._target_=torch.nn.L1Loss",
        "agent.optimizer._target_=torch.optim.RMSprop",
        "channel._target_=parts.Coin",
    ]
    settings = [
        *TINY,
        *named,
        "channel=own",
        "+channel.success=0.8",
        "agent.network.width=5",
        "agent.double=true",
    ]
    whole, broken = (
        run("train", tmp_path / "a", *settings, "episodes=4"),
        run("train", tmp_path / "b", *settings),
    )
    del sys.modules["parts"]
    run("report", tmp_path / "report", f"run={broken}")
    with pytest.raises(SystemExit, match=r"never imports code.*agent\.network\._target_=parts\.Noisy"):
        run("train", broken, f"resume={broken}", "episodes=4")
    assert "parts" not in sys.modules
    run("train", broken, f"resume={broken}", "episodes=4", *named)
    assert (losses(broken), costs(broken)) == (losses(whole), costs(whole))


@pytest.mark.parametrize("activation", [nn.Tanh, nn.GELU, lambda: nn.LeakyReLU(0.5), lambda: nn.LayerNorm(8)])
def test_the_score_is_that_of_the_network_that_was_trained(activation):
    def network(inputs, outputs):
        return nn.Sequential(nn.Linear(inputs, 8), activation(), nn.Linear(8, outputs))

    scenario, plan = load_scenario("tiny_3x2"), Plan(800, 0)
    settings = {"network": network, "episode_slots": 100, "trusted_cost": None, "learning_rate": 0.02}
    fitting.fit(module := building.build(scenario, preset("agent", "dqn_small") | settings, 0), 1)
    policy = trained_policy(scenario, module.agent)
    assert evaluate(scenario, policy, plan).mean == evaluate(scenario, Greedy(module.agent), plan).mean


@pytest.mark.slow_but_first
@pytest.mark.parametrize("part", ["agent.network._target_=parts.Wavy", "agent._target_=parts.Reversed"])
def test_no_file_is_written_that_would_decide_otherwise(parts, tmp_path, capsys, part):
    folder = run("train", tmp_path / "run", *TINY, part)
    assert "cannot express" in capsys.readouterr().err
    assert "agent" in costs(folder) and not (folder / "scheduler.npz").exists()


def test_double_q_learning_by_hand():
    settings = preset("agent", "dqn_small") | {"double": True, "hidden": [], "discount": 0.5}
    module = building.build(load_scenario("tiny_2x1"), settings, 0)
    for network, values in ((module.online, [1.0, 2.0]), (module.target, [8.0, 4.0])):
        network.load_state_dict({"0.weight": torch.zeros(2, 5), "0.bias": torch.tensor(values)})
    batch = {"next_state": np.ones((1, 5), np.float32), "reward": np.array([-1], np.float32)}
    assert module.agent.targets(batch, module.target).tolist() == [-1 + 0.5 * 4]


def test_outcomes_of_the_wrong_shape_are_refused():
    class Flat(sensched.Channels):
        count = 2

        def start(self, rollouts, rng, previous):
            return np.zeros(rollouts), np.ones(2, bool)

    with pytest.raises(InputError, match="outcomes as booleans of shape"):
        sensched.compare(Scenario(load_scenario("tiny_3x2").processes, Flat()))


@pytest.mark.filterwarnings("ignore:.*Box observation space")
def test_the_registered_environment():
    check_env(gymnasium.make(ENVIRONMENT, scenario="tiny_3x2", scaled=True, render_mode=None).unwrapped)
    vector = gymnasium.make_vec(ENVIRONMENT, 3, scenario="set_04", scaled=True)
    vector.reset(seed=0)
    states, rewards, *_ = vector.step([0, 0, 0])
    assert (
        states.shape == (3, 15)
        and np.abs(states).max() < 10
        and (rewards > -10).all()
        and (rewards < 0).all()
    )


@pytest.mark.parametrize("scaled", [False, True])
def test_a_policy_sees_what_the_environment_shows(scaled):
    scenario, shown = Scenario(load_scenario("tiny_2x1").processes, sensched.GilbertElliott(0, 1)), []
    env = gymnasium.make(ENVIRONMENT, scenario=scenario, scaled=scaled)
    policy = as_policy(env, lambda states: shown.append(states[0]) or [1])
    list(play(scenario, policy, Layout(scenario.channels, 1, 0, 3), 0))
    np.testing.assert_array_equal(shown, [env.reset(seed=0)[0], env.step(1)[0], env.step(1)[0]])


def test_environments_follow_their_generator_and_start_apart_on_a_log():
    log = Trace(np.random.default_rng(0).random((2000, 1)) < 0.5, ("link",))

    def outcomes(seed):
        env = gymnasium.make(ENVIRONMENT, scenario=Scenario(load_scenario("tiny_2x1").processes, log))
        env.unwrapped.np_random = np.random.default_rng(seed)
        env.reset()
        return [env.step(0)[0][-1] for _ in range(30)]

    assert outcomes(1) == outcomes(1) != outcomes(2)
