"""A replay memory and a rule of exploration of the user's own, and keeping the best network."""

import runpy
from collections import deque
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, read

import sensched
from sensched import InputError, Plan, evaluate, load_scenario
from sensched.settings.defaults import preset
from sensched.training import building

Prioritised = runpy.run_path(str(ROOT / "examples" / "prioritised_replay.py"))["Prioritised"]
QUICK = {"episode_slots": 40, "hidden": [8], "baselines": [], "evaluation": {"slots": 320, "warmup": 0}}


class LeastTried(sensched.Exploration):
    def __init__(self, knowledge, agent):
        super().__init__(knowledge, agent)
        self.tries = np.zeros(len(agent.actions))

    def act(self, observation, slot, rng):
        best = (self.agent.values(observation)[0] + rng.random() / (1 + self.tries)).argmax()
        self.tries[best] += 1
        return self.agent.actions[[best]]

    def metrics(self, slot):
        return {"tries": self.tries.sum()}

    def state_dict(self):
        return {"tries": torch.from_numpy(self.tries), "unused": deque([1])}

    def load_state_dict(self, state):
        self.tries = state["tries"].numpy()


def without_times(history):
    return [{**row, "seconds": None} for row in history]


def test_a_memory_hears_of_the_errors_and_weights_the_gradient():
    heard = []

    class Weighted(sensched.Replay):
        def draw(self, size, rng):
            return np.array([1, 0])

        def weights(self, rows):
            return np.array([3, 0.5])

        def observe(self, rows, errors):
            heard.append((rows.tolist(), errors.tolist()))

    settings = {"hidden": [], "discount": 0, "replay_memory": Weighted}
    module = building.build(load_scenario("tiny_2x1"), preset("agent", "dqn") | settings, 0)
    module.online.load_state_dict({"0.weight": torch.zeros(2, 5), "0.bias": torch.tensor([1.0, 2.0])})
    states = np.zeros((2, 5), np.float32)
    rewards = np.array([-1, -4], np.float32)
    memory = module.experience.replay
    for row in ([0], [1]):
        memory.add(
            {"state": states[row], "action": np.array(row), "reward": rewards[row], "next_state": states[row]}
        )
    module.training_step(memory.sample(2, None), 0).backward()
    assert heard == [([1, 0], [2 + 4, 1 + 1])]
    # The gradient of the mean of two weighted squares is each weight times its error.
    assert module.online[0].bias.grad.tolist() == [0.5 * 2, 3 * 6]


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("scenario", "agent"), [("tiny_3x2", "dqn_small"), ("tiny_3x2", "matching"), ("shared_4x1_a", "matching")]
)
def test_a_memory_that_changes_nothing_trains_as_ours_does(scenario, agent):
    class Same(sensched.Replay):
        pass

    ours, own = (
        sensched.train(scenario, agent, 1, episode_slots=40, replay_memory=memory) for memory in (None, Same)
    )
    assert without_times(own.history) == without_times(ours.history)


def test_a_part_that_forgets_its_state_is_named(caplog):
    class Forgetful(LeastTried):
        state_dict = sensched.Exploration.state_dict
        load_state_dict = sensched.Exploration.load_state_dict

    sensched.train("tiny_3x2", "dqn_small", 1, folder="run", exploration_rule=Forgetful, **QUICK)
    assert "agent.exploration_rule leaves out self.tries" in caplog.text


def test_a_short_validation_does_not_flatter():
    class Starving(sensched.Learner):
        def act(self, observation):
            return 0 * observation.acks

        def learn(self, *_):
            return None

        def policy(self):
            return self.act

    scenario = sensched.Scenario([sensched.Age(1), sensched.Age(1)], sensched.GilbertElliott(0, 1))
    run = sensched.train(scenario, Starving, 1, episode_slots=1, validation={"slots": 100})
    # The second sensor's age runs from 27 to 51 in the scored slots.
    assert run.validation[0]["average_cost"] == pytest.approx(1 + 39)


def test_both_parts_resume_exactly(caplog):
    settings = {"replay_memory": Prioritised, "exploration_rule": LeastTried, **QUICK}
    whole = sensched.train("tiny_3x2", "dqn_small", 3, folder="whole", **settings)
    sensched.train("tiny_3x2", "dqn_small", 1, folder="parts", **settings)
    parts = sensched.train("tiny_3x2", "dqn_small", 3, folder="parts", resume=True, **settings)
    assert without_times(parts.history) == without_times(whole.history)
    assert [row["tries"] for row in whole.history] == [40, 80, 120]
    assert "epsilon" not in whole.history[0]
    assert "leaves out" not in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"replay_memory": lambda capacity: []}, r"must inherit from sensched\.Replay"),
        ({"replay_memory": Prioritised, "replay": False}, r"needs agent\.replay"),
        ({"exploration_rule": type("Odd", (LeastTried,), {"act": lambda *_: [[0, 0]]})}, "its own sensor"),
        ({"replay_memory": type("Odd", (Prioritised,), {"draw": lambda *_: np.array([99])})}, "not filled"),
        ({"keep": "first"}, r"agent\.keep must be one of last, best"),
        ({"keep": "best", "validation": {"every": 0}}, "needs validation"),
    ],
)
def test_a_part_that_does_not_fit_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        sensched.train("tiny_3x2", "dqn_small", 1, episode_slots=4, **settings)


@pytest.mark.slow
def test_the_best_network_is_the_one_that_a_shorter_run_ends_with():
    # At this rate, training goes up and down.
    settings = {"learning_rate": 0.5, "validation": {"every": 1, "slots": 640}, **QUICK}
    best = sensched.train("tiny_4x2", "dqn_small", 8, keep="best", folder="best", **settings)
    validated = [row["average_cost"] for row in best.validation]
    assert 0 < best.kept_episode < 8
    assert validated[best.kept_episode] == min(validated) < validated[-1]
    shorter = sensched.train("tiny_4x2", "dqn_small", best.kept_episode, folder="shorter", **settings)
    assert best.table["agent"] == shorter.table["agent"]
    assert f"after episode {best.kept_episode} of 8" in " ".join(best.table.scores.notes)

    # A run that went back to its best goes on from its last.
    sensched.train("tiny_4x2", "dqn_small", 7, keep="best", folder="parts", **settings)
    parts = sensched.train("tiny_4x2", "dqn_small", 8, keep="best", folder="parts", resume=True, **settings)
    assert (without_times(parts.history), parts.table["agent"]) == (
        without_times(best.history),
        best.table["agent"],
    )
    assert sensched.load_run("parts").kept_episode == best.kept_episode
    settings["validation"] = {"every": 2}
    with pytest.raises(InputError, match="keeps its validation"):
        sensched.train("tiny_4x2", "dqn_small", 9, keep="best", folder="parts", resume=True, **settings)
    assert len(read(Path("parts/history.json"))["episodes"]) == 8


@pytest.mark.slow
def test_the_best_matching_agent_comes_with_what_it_knew_of_the_channels():
    def trained(episodes, **more):
        settings = {"episode_slots": 120, "learning_rate": 1.0, "validation": {"every": 1, "slots": 1280}}
        return sensched.train("set_04", "matching", episodes, trial_slots=0, **settings, **more)

    best = trained(4, keep="best")
    assert 0 < best.kept_episode < 4
    own, shorter = (
        evaluate(best.scenario, run.policy, Plan(800, 0)) for run in (best, trained(best.kept_episode))
    )
    assert own.mean == shorter.mean
