"""A user's Learner trains, resumes, and is opened, scored and reported like any other agent."""

import importlib
import random
import shutil
import sys
from collections import defaultdict, deque
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, costs, read, run
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import sensched
from sensched import InputError
from sensched.commands.cli import main
from sensched.training.plain_state import packed, unpacked

pytestmark = pytest.mark.usefixtures("rough")

SCORING = ["baseline=index", "evaluation.slots=320", "evaluation.warmup=10"]
BRIEF = ["scenario=tiny_4x2", "agent=own", "agent.episode_slots=70", "episodes=2", *SCORING]
TABULAR = "agent._target_=tabular_q.TabularQ"
QUICK = {"episode_slots": 30, "baselines": "index", "evaluation": {"slots": 320, "warmup": 0}}


@pytest.fixture(autouse=True)
def examples_at_hand(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name in ("tabular_q", "actor_critic"):
        shutil.copy(ROOT / "examples" / f"{name}.py", ".")
    importlib.invalidate_caches()
    yield
    for name in ("tabular_q", "actor_critic"):
        sys.modules.pop(name, None)


class Careless(sensched.Learner):
    """Draws from every global generator, and keeps its table in a dictionary."""

    def __init__(self, knowledge, seed):
        self.table = {}

    def act(self, observation):
        draw = random.random() + np.random.rand() + float(torch.rand(1))
        return np.array([[int(draw > 1.5)]])

    def learn(self, before, action, cost, after):
        key = tuple(before.holding_times[0])
        self.table.setdefault(key, np.zeros(2))[action[0, 0]] += cost
        return cost

    def policy(self):
        unseen = np.zeros(2)
        return lambda seen: [[self.table.get(tuple(row), unseen).argmax()] for row in seen.holding_times]

    def state_dict(self):
        return {"table": self.table}

    def load_state_dict(self, state):
        self.table.update(state["table"])


class Forgetful(Careless):
    def state_dict(self):
        return {"table": {}}


def curve(folder):
    return [(row["average_cost"], row["loss"]) for row in read(folder / "history.json")["episodes"]]


def test_a_learner_is_told_each_slot_and_the_end_of_each_episode():
    told = []

    class Spy(sensched.Learner):
        def act(self, observation):
            observation.holding_times[:] = 99
            return [[0]]

        def learn(self, before, action, cost, after):
            told.append((before.holding_times.tolist(), action.tolist(), cost, after.holding_times.tolist()))
            return {"mine": len(told)}

        def end_episode(self):
            told.append("end")
            return {"late": 7}

        def policy(self):
            return lambda observation: 0 * observation.acks

    scenario = sensched.Scenario([sensched.Age(1), sensched.Age(10)], sensched.GilbertElliott(0, 1))
    trained = sensched.train(scenario, Spy, 2, episode_slots=2)
    first = ([[0, 0]], [[0]], pytest.approx(1 + 20), [[0, 1]])
    second = ([[0, 1]], [[0]], pytest.approx(1 + 30), [[0, 2]])
    assert told == 2 * [first, second, "end"]
    assert [(row["average_cost"], row["mine"]) for row in trained.history] == [
        (pytest.approx(26), 1.5),
        (pytest.approx(26), 4.5),
    ]
    assert (trained.name, trained.history[0]["late"]) == ("Spy", 7)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("target", [TABULAR, "agent._target_=actor_critic.ActorCritic"])
def test_a_learner_resumes_exactly(target, tmp_path):
    whole = run("train", tmp_path / "whole", *BRIEF, target, "agent.discount=0.5", "episodes=4")
    parts = run("train", tmp_path / "parts", *BRIEF, target, "agent.discount=0.5")
    run("train", parts, f"resume={parts}", "episodes=4", "agent=own", target)
    assert (curve(parts), costs(parts)) == (curve(whole), costs(whole))
    logged = EventAccumulator(str(parts)).Reload().Scalars("episode/loss")
    assert [event.value for event in logged] == pytest.approx([loss for _, loss in curve(whole)])


@pytest.mark.slow
def test_global_generators_are_seeded_and_saved_and_the_callers_are_left_alone():
    before = (random.getstate(), np.random.get_state()[1].tolist())
    whole = sensched.train("tiny_2x1", Careless, 3, folder="whole", **QUICK)
    sensched.train("tiny_2x1", Careless, 1, folder="parts", **QUICK)
    sensched.train("tiny_2x1", Careless, 3, folder="parts", resume=True, **QUICK)
    other_seed = sensched.train("tiny_2x1", Careless, 1, seed=1, episode_slots=30)
    assert curve(Path("parts")) == curve(Path("whole"))
    assert other_seed.history[0]["loss"] != whole.history[0]["loss"]
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before


@pytest.mark.slow
def test_its_run_is_reported_without_its_code_and_scored_again_only_with_it(tmp_path, capsys):
    folder = run("train", tmp_path / "run", *BRIEF, TABULAR, "agent.longest=2")
    assert "agent (TabularQ)" in capsys.readouterr().out
    del sys.modules["tabular_q"]
    main(["report", str(folder)])
    assert "TabularQ" in capsys.readouterr().out
    assert all(
        (folder / "report" / f"{name}.pdf").exists() for name in ("timeline", "policy_map", "tracking")
    )
    with pytest.raises(SystemExit, match=f"never imports code.*{TABULAR}"):
        main(["evaluate", str(folder)])
    with pytest.raises(InputError, match=r"never imports code.*agent=tabular_q\.TabularQ"):
        sensched.compare("tiny_4x2", [folder])
    assert "tabular_q" not in sys.modules

    again = run("evaluate", tmp_path / "again", str(folder), TABULAR, "baseline=index")
    assert costs(again) == costs(folder)
    lossless = ["channel=bernoulli", "channel.success=[1,1]"]
    moved = run("evaluate", tmp_path / "moved", str(folder), TABULAR, "baseline=index", *lossless)
    opened = sensched.load_run(moved, sys.modules["tabular_q"].TabularQ)
    results = sensched.compare(opened.scenario, {"agent": opened}, slots=320, warmup=10, baselines=[])
    assert results["agent"]["average_cost"] == costs(moved)["agent"] != costs(folder)["agent"]
    with pytest.raises(InputError, match=r"trained with tabular_q\.TabularQ, and not with"):
        sensched.load_run(folder, Careless)


@pytest.mark.slow
def test_a_sweep_names_the_learner():
    main(["train", "-m", *BRIEF, TABULAR, "agent.rate=0.1,0.5", "episodes=1", "hydra.sweep.dir=sweep"])
    main(["report", "sweep"])
    assert "| TabularQ, rate=0.5 |" in Path("sweep/report/report.md").read_text()


def test_a_state_that_leaves_something_out_is_not_trusted(caplog):
    trained = sensched.train("tiny_2x1", Forgetful, 2, folder="run", **QUICK)
    assert "leaves something out" in caplog.text
    assert "leaves something out" in " ".join(trained.table.scores.notes)
    with pytest.raises(InputError, match="holds no file of its agent"):
        sensched.load_run("run", Forgetful)


def test_a_generator_that_is_left_out_of_the_state_is_named(caplog):
    class Dicey(Careless):
        def __init__(self, knowledge, seed):
            super().__init__(knowledge, seed)
            self.dice = np.random.default_rng(seed)

        def act(self, observation):
            return self.dice.integers(2, size=(1, 1))

    sensched.train("tiny_2x1", Dicey, 1, folder="run", **QUICK)
    assert "state_dict leaves out self.dice." in caplog.text


def test_a_defaultdict_and_settings_of_any_plain_kind_come_back_as_they_were(caplog):
    class Picky(Careless):
        def __init__(self, knowledge, seed, bonus):
            self.table = defaultdict(lambda: np.zeros(2))
            self.bonus = bonus

        def policy(self):
            def best(row):
                return (self.table[tuple(row)] + self.bonus.get(row[0], 0) * np.arange(2)).argmax()

            return lambda seen: [[best(row)] for row in seen.holding_times]

        def load_state_dict(self, state):
            self.table = state["table"]

    trained = sensched.train("tiny_2x1", Picky, 1, folder="run", bonus={0: 1e9, 1: -1e9}, **QUICK)
    opened = sensched.load_run("run", Picky)
    again = sensched.evaluate(opened.scenario, opened.policy, sensched.Plan(320, 0))
    assert again.mean == trained.table["agent"]["average_cost"]
    assert "state_dict" not in caplog.text
    with pytest.raises(InputError, match="bonus is no class"):
        sensched.load_run("run", Picky, bonus={})


def test_a_run_is_finished_even_if_its_state_fails_to_load(caplog):
    class Clumsy(Careless):
        def load_state_dict(self, state):
            raise KeyError("tabel")

    sensched.train("tiny_2x1", Clumsy, 1, folder="run", keep="best", **QUICK)
    assert "fails with KeyError('tabel')" in caplog.text
    assert "agent" in costs(Path("run"))


def test_a_learner_without_a_state_is_not_resumed():
    class Stateless(Careless):
        state_dict = sensched.Learner.state_dict
        load_state_dict = sensched.Learner.load_state_dict

    sensched.train("tiny_2x1", Stateless, 1, folder="run", **QUICK)
    with pytest.raises(InputError, match="saves no state"):
        sensched.train("tiny_2x1", Stateless, 2, folder="run", resume=True, **QUICK)
    assert Path("run/results.json").exists()


@pytest.mark.parametrize(
    ("methods", "settings", "message"),
    [
        ({"act": lambda self, _: [0]}, {}, r"Odd\.act must return integers of shape"),
        ({"act": lambda self, _: [[2]]}, {}, r"Odd\.act must give each channel its own sensor"),
        ({"learn": lambda *_: "fine"}, {}, r"Odd\.learn must return None, or numbers"),
        ({"policy": None}, {}, "Odd has no method policy"),
        ({"state_dict": lambda _: {"rng": np.random.default_rng()}}, {}, r"\['rng'\].*bit_generator\.state"),
        ({}, {"trainer": {"gradient_clip_val": 1}}, "does not reach a Learner"),
        ({}, {"rate": 1}, "unexpected keyword argument 'rate'"),
    ],
)
def test_a_faulty_learner_gets_a_clear_error(methods, settings, message):
    with pytest.raises(InputError, match=message):
        sensched.train("tiny_2x1", type("Odd", (Careless,), methods), 1, episode_slots=5, **settings)


KEYS = st.one_of(st.integers(), st.text(), st.binary(), st.tuples(st.integers(0, 9).map(np.int64)))
LEAVES = st.one_of(
    st.none(),
    st.floats(),
    KEYS,
    st.frozensets(st.integers(), max_size=1),
    arrays.arrays(
        st.sampled_from([bool, "int8", "uint64", "float32"]), arrays.array_shapes(min_dims=0, min_side=0)
    ),
    st.lists(st.floats(width=32), max_size=3).map(torch.tensor),
)
STATES = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.lists(inner),
        st.tuples(inner, inner),
        st.dictionaries(KEYS, inner),
        st.lists(inner).map(lambda items: deque(items, 50)),
    ),
)


@pytest.mark.slow
@given(STATES)
def test_any_state_comes_back_from_a_file_that_runs_no_code(state):
    torch.save(packed(state, "state"), "state.pt")
    assert repr(unpacked(torch.load("state.pt", weights_only=True))) == repr(state)
