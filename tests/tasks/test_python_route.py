import inspect
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import BRIEF, ROOT, costs, read, run
from lightning.pytorch.callbacks import EarlyStopping

import sensched
from sensched import InputError, Plan, evaluate
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.storage.runs import Run

BRIEFLY = {"episodes": 2, "episode_slots": 40}
SCORED = {"slots": 320, "warmup": 10}


def test_both_routes_give_the_same_numbers(trained, tmp_path):
    folder = trained("channel=frozen")
    result = sensched.train("set_04", **BRIEFLY)
    assert not list(tmp_path.iterdir())
    assert [row["loss"] for row in result.history] == [
        row["loss"] for row in read(folder / "history.json")["episodes"]
    ]
    results = sensched.compare("set_04", {"agent": result.policy}, **SCORED)
    assert results.to_dict() == read(folder / "results.json")
    assert results.to_pandas().loc["index", "cost"] == costs(folder)["index"]
    assert "greedy_covariance" in str(results) and "<table" in results._repr_html_()
    assert "episode" in str(result)


@pytest.mark.slow
def test_a_folder_from_python_resumes_on_the_command_line(tmp_path):
    sensched.train("tiny_3x2", **BRIEFLY, folder="parts", evaluation=SCORED)
    run("train", tmp_path / "unused", "resume=parts", "episodes=3")
    whole = sensched.train("tiny_3x2", episodes=3, episode_slots=40, folder="whole", evaluation=SCORED)
    assert costs(Path("parts")) == costs(whole.folder)
    with pytest.raises(InputError, match="already holds"):
        sensched.train("tiny_3x2", **BRIEFLY, folder="parts")


def test_python_goes_on_with_a_folder_of_the_command_line():
    scoring = [f"evaluation.{name}={value}" for name, value in SCORED.items()]
    run(
        "train",
        "parts",
        "scenario=tiny_3x2",
        "episodes=2",
        "agent.episode_slots=40",
        "baseline=none",
        *scoring,
    )
    settings = {"episodes": 3, "episode_slots": 40, "evaluation": SCORED, "baselines": []}
    for scenario, change, kept in [("tiny_3x2", {"seed": 1}, "seed"), ("tiny_2x1", {}, "scenario")]:
        with pytest.raises(InputError, match=f"keeps its {kept};"):
            sensched.train(scenario, folder="parts", resume=True, **settings, **change)
    parts = sensched.train("tiny_3x2", folder="parts", resume=True, **settings)
    whole = sensched.train("tiny_3x2", folder="whole", **settings)
    assert costs(parts.folder) == costs(whole.folder)
    assert Run(parts.folder).config.system["kind"] == "frozen"


def test_importing_loads_no_training_library():
    code = "import sys, sensched; print({'torch', 'lightning', 'hydra', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("name", sensched.__all__)
def test_every_public_name_explains_its_arguments(name):
    public = getattr(sensched, name)
    text = inspect.getdoc(public)
    assert text and not text.startswith(f"{name}(")
    if inspect.isfunction(public):
        assert all(argument in text for argument in inspect.signature(public).parameters)
        assert "Returns:" in text or inspect.signature(public).return_annotation is None


def test_validation_leaves_training_alone():
    watched, alone = (
        sensched.train("set_04", "dqn_small", 3, episode_slots=40, validation={"every": n}) for n in (2, 0)
    )
    assert [row["loss"] for row in watched.history] == [row["loss"] for row in alone.history]
    assert ([row["episode"] for row in watched.validation], alone.validation) == ([0, 2, 3], [])


def test_validation_always_meets_the_same_outcomes():
    frozen = sensched.train(
        "set_04", "dqn_small", 2, episode_slots=40, learning_rate=1e-30, validation={"every": 1}
    )
    assert len(frozen.validation) == 3 and len({row["average_cost"] for row in frozen.validation}) == 1


def test_early_stopping_and_gradient_clipping():
    stop = EarlyStopping("validation/average_cost", min_delta=1e9, patience=1)
    stopped = sensched.train(
        "tiny_3x2", episodes=9, episode_slots=40, callbacks=[stop], validation={"every": 1}
    )
    assert len(stopped.history) == 2
    clipped = sensched.train("tiny_3x2", **BRIEFLY, trainer={"gradient_clip_val": 1e-12})
    assert clipped.history[1]["loss"] > 2 * stopped.history[1]["loss"]


def test_lightnings_settings_on_the_command_line(tmp_path):
    stop = [
        "_target_=lightning.pytorch.callbacks.EarlyStopping",
        "monitor=episode/loss",
        "min_delta=1e9",
        "patience=1",
    ]
    more = [
        "episodes=9",
        "logger=csv",
        "trainer.gradient_clip_val=1",
        *(f"callbacks.stop.{one}" for one in stop),
    ]
    folder = run("train", tmp_path / "run", *BRIEF, "baseline=none", *more)
    assert len(read(folder / "history.json")["episodes"]) == 2
    header = (folder / "metrics.csv").read_text().splitlines()[0].split(",")
    assert {"episode/average_cost", "validation/average_cost"} <= set(header)


@pytest.mark.parametrize("setting", ["optimizer", "channel.succes", "radio.prize", "agent.network.width"])
def test_a_setting_that_nothing_reads_is_named(tmp_path, capsys, setting):
    run("evaluate", tmp_path / "run", *BRIEF[2:], "baseline=index", f"+{setting}=1")
    assert f"nothing reads the setting {setting}" in capsys.readouterr().err


def test_a_policy_for_another_problem_is_refused():
    with pytest.raises(InputError, match="made for sensors = 3, not 6"):
        sensched.compare("set_04", {"mine": IndexPolicy(sensched.load_scenario("tiny_3x2").knowledge)})


def test_any_rising_function_is_a_cost_of_age():
    scenario = sensched.Scenario([lambda age: 13 * age, lambda age: age**2], sensched.GilbertElliott(0, 1))
    assert evaluate(scenario, IndexPolicy(scenario.knowledge), Plan(9600, 100)).mean == pytest.approx(22)


def example(name, *arguments):
    path = ROOT / "examples" / name
    assert len(path.read_text().splitlines()) <= 40
    return subprocess.run(
        [sys.executable, path, *arguments], capture_output=True, text=True, check=True
    ).stdout


def ranking(printed):
    return [line.split()[0] for line in printed.rpartition("─\n")[2].splitlines() if "±" in line]


@pytest.mark.slow
def test_the_example_that_trains_compares_and_plots():
    order = ranking(example("train_and_compare.py", "1"))
    assert order.index("agent") < order.index("greedy_covariance")
    assert all(Path(name).stat().st_size > 10_000 for name in ("learning_curve.png", "costs.png"))
    assert len(sensched.load_scheduler("scheduler.npz").schedule()) == 2


@pytest.mark.slow
def test_the_example_with_own_parts():
    assert ranking(example("own_parts.py", "1"))[0] in ("smooth", "index")


@pytest.mark.slow
def test_the_example_with_ppo():
    assert ranking(example("ppo.py", "12000", "tiny_3x2")) == ["optimal", "ppo", "greedy_covariance"]
