"""Every numeric setting, at an absurd size, is refused by its name or runs within 6 GB."""

import multiprocessing
import re
import resource
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import config, simulated_readings, write_readings

import sensched
import sensched.training.session
from sensched.agents.replay import FIRST_ROWS
from sensched.commands.cli import main
from sensched.limits import LARGEST
from sensched.report.identity import flatten

ROOM = 6 * 10**9
# These count steps of work, so a run goes on. It must not fail in its first seconds.
ONLY_TAKE_TIME = ("episodes", "trainer.max_epochs", "triggers.estimator.episodes", "triggers.estimator.steps")
SECONDS = 8
PATIENCE = 120
SHORT = ["episodes=1", "agent.episode_slots=8", "evaluation.slots=64", "evaluation.warmup=2", "logger=none"]
TINY = ["system.sensors=3", "channel.count=2", "baseline=index"]
RECORDING = ["system=recording", "system.path=readings.csv", "baseline=cost_to_go"]
# For each command, the groups whose settings it has a use for.
CASES = {
    ("train", *TINY): ["", "system", "channel", "radio", "agent", "validation", "evaluation", "trainer"],
    ("train", *TINY, "agent=dqn_small"): ["agent"],
    ("train", *RECORDING): [
        "system",
        "agent.pieces",
        "agent.directions",
        "agent.outcome_draws",
        "evaluation",
    ],
    ("evaluate", *TINY, "radio.hopping=[0,1]", "radio.repeat=true"): ["radio.timeslots", "radio.command"],
    ("evaluate", *TINY[:2], "baseline=[periodic,index,optimal]"): ["baseline", "optimum"],
    ("evaluate", *TINY, "system=age"): ["system"],
    ("evaluate", *TINY, "channel=fading"): ["channel"],
    ("evaluate", *TINY, "channel=links"): ["channel"],
    ("evaluate", *TINY, "channel=markov"): ["channel"],
    ("evaluate", *TINY, "extension=battery"): ["extension"],
    ("evaluate", *TINY, "extension=incorrect_information"): ["extension"],
    ("triggers", *RECORDING[:2], "triggers.estimator.episodes=1"): ["triggers", "evaluation"],
}
# These are null unless they are given, and take no number.
NO_NUMBERS = (
    *(
        "scenario",
        "resume",
        "run",
        "_target_",
        "names",
        "cost",
        "sends",
        "split",
        "repeat",
        "hopping",
        "table",
    ),
    *("columns", "sensor", "value", "clock", "sheet", "hold", "timezone", "path", "quantity"),
)


def numeric_settings(overrides, groups):
    settings = flatten(_with_numbers_for_nulls(config(*overrides)))
    for name, value in settings.items():
        is_number = np.size(value) and np.asarray(value).dtype.kind in "if"
        in_groups = any(name.startswith(group) if group else "." not in name for group in groups)
        if is_number and in_groups and name.rpartition(".")[2] not in NO_NUMBERS:
            yield name, isinstance(value, list)


def _with_numbers_for_nulls(settings):
    if isinstance(settings, dict):
        return {name: _with_numbers_for_nulls(value) for name, value in settings.items()}
    return 1 if settings is None else settings


def run_within_room(words):
    """It ends with 0 if the command finishes or is refused by the last setting's name."""
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + ROOM, in_use + ROOM))
    try:
        main(words)
    except SystemExit as refusal:
        name = words[-1].partition("=")[0].rpartition(".")[2]
        is_named = re.search(rf"\b{name}\b", str(refusal))
        sys.exit(0 if is_named and "allocate" not in str(refusal) else str(refusal))


def check(command, overrides, setting):
    write_readings(simulated_readings(0.8 * np.eye(3), np.eye(3), 300).round(2))
    name = setting.partition("=")[0]
    short = SHORT if command == "train" else SHORT[2:4]
    words = [command, *(one for one in [*short, *overrides] if one.partition("=")[0] != name), setting]
    child = multiprocessing.get_context("fork").Process(target=run_within_room, args=[words])
    child.start()
    takes_time = name in ONLY_TAKE_TIME
    child.join(SECONDS if takes_time else PATIENCE)
    outcome = child.exitcode
    child.kill()
    child.join()
    assert outcome == 0 or (takes_time and outcome is None)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it limits memory as Linux does")
@pytest.mark.parametrize(
    ("command", "overrides", "setting"),
    [
        pytest.param(command, overrides, f"{name}={value}", id=f"{command} {overrides[-1]} {name}")
        for (command, *overrides), groups in CASES.items()
        for name, is_list in numeric_settings(overrides, groups)
        for value in [f"[{10**12}]" if is_list else 10**12]
    ],
)
def test_an_absurd_size_is_refused_by_name_or_fits(command, overrides, setting):
    check(command, overrides, setting)


@pytest.mark.parametrize(
    ("setting", "work"),
    [
        ("system.dimension=4000", "tasks.building.systems.draw_matrices"),
        ("system.outputs=4000", "tasks.building.systems.draw_matrices"),
        ("evaluation.slots=100000000000", "tasks.scoring.build_baselines"),
    ],
)
def test_a_size_is_refused_before_any_work(setting, work, monkeypatch):
    monkeypatch.setattr(f"sensched.{work}", None)
    name = setting.partition("=")[0]
    with pytest.raises(SystemExit, match=f"{name} is too large.*{LARGEST[name]:,}"):
        main(["evaluate", setting])


def test_a_huge_replay_memory_takes_room_only_as_it_fills():
    replay = sensched.Replay(10**12)
    replay.load_state_dict({"added": FIRST_ROWS, "rows": {"state": np.arange(FIRST_ROWS)}})
    replay.add({"state": np.array([FIRST_ROWS])})
    assert replay.state_dict()["rows"]["state"].tolist() == list(range(FIRST_ROWS + 1))
