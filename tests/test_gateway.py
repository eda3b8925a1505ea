import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

from sensched import InputError, load_scenario, load_scheduler
from sensched.problem.channels.protocol import Layout
from sensched.readers.documents.loading import read_arrays
from sensched.scheduling.rollouts import play
from sensched.storage.scheduler_file import load_policy

HEAVY = {
    "torch",
    "lightning",
    "hydra",
    "omegaconf",
    "matplotlib",
    "numba",
    "rich",
    "gymnasium",
    "h5py",
    "filelock",
    "jinja2",
    "pandas",
    "dateutil",
    "chardet",
}
RUNS = [
    ("channel=frozen",),
    ("channel=frozen", "agent=dqn_small"),
    ("channel=fading",),
    ("channel=fading", "agent=dqn_small"),
    ("channel=markov",),
    ("channel=links", "radio.price=0.5", "radio.repeat=true"),
    (
        "channel=frozen",
        "system.sends=measurements",
        "system.cost=lqg",
        "system.B=[[1],[0.5]]",
        "system.Q=1",
        "system.R=1",
    ),
]


@pytest.mark.parametrize("overrides", RUNS)
def test_it_decides_as_the_evaluated_policy_across_restarts(trained, overrides):
    folder = trained(*overrides)
    scenario, scheduler = load_scenario(folder / "scenario.json"), load_scheduler(folder)
    slots = list(
        play(scenario, load_policy(folder / "scheduler.npz"), Layout(scenario.channels, 100, 0, 300), 0)
    )
    # A gateway starts as if nothing had been lost.
    rollout = np.flatnonzero(slots[0][0].acks.all(1))[0]
    for slot, (seen, action, acks, _) in enumerate(slots):
        assert scheduler.schedule(None if seen.quality is None else seen.quality[rollout]) == [
            None if sensor < 0 else sensor for sensor in action[rollout].tolist()
        ]
        if slot == 150:
            scheduler.save_state("state.npz")
            scheduler = load_scheduler(folder)
            scheduler.restore_state("state.npz")
        scheduler.observe(acks[rollout].tolist())


@pytest.mark.slow
@pytest.mark.parametrize("overrides", RUNS[:2])
def test_it_recovers_from_a_long_outage(trained, overrides):
    scheduler, unstable = load_scheduler(trained(*overrides)), 3
    for _ in range(10_000):
        action = scheduler.schedule()
        scheduler.observe([False] * 3)
        assert len(set(action)) == 3
    assert unstable in action
    for _ in range(3):
        scheduler.schedule()
        scheduler.observe([True] * 3)
    assert scheduler.holding_times[unstable] < 3


def test_wrong_calls_are_refused_and_change_nothing(trained):
    scheduler = load_scheduler(trained(*RUNS[0]))
    with pytest.raises(InputError, match="call schedule"):
        scheduler.observe([True] * 3)
    action = scheduler.schedule()
    for acks, message in [
        ([True] * 2, "needs 3"),
        (True, "needs 3"),
        (["no"] * 3, "true or false"),
        ([0, 1, 2], "true or false"),
    ]:
        with pytest.raises(InputError, match=message):
            scheduler.observe(acks)
    scheduler.observe([1, 1, 0])
    assert scheduler.holding_times == [0 if sensor in action[:2] else 1 for sensor in range(6)]
    with pytest.raises(InputError, match="quality must be 6 x 3"):
        load_scheduler(trained(*RUNS[2])).schedule()


def test_damaged_newer_and_foreign_files_are_refused(trained):
    source = trained(*RUNS[0]) / "scheduler.npz"
    data, arrays = source.read_bytes(), read_arrays(source)
    Path("cut.npz").write_bytes(data[:-100])
    Path("flipped.npz").write_bytes(data[:3000] + bytes([data[3000] ^ 1]) + data[3001:])
    np.savez("short.npz", **arrays | {"log_worth": arrays["log_worth"][:2]})
    np.savez("newer.npz", **arrays | {"header": np.frombuffer(b'{"format": 99}', np.uint8)})
    for name, message in [
        ("cut", "damaged"),
        ("flipped", "damaged"),
        ("short", "damaged"),
        ("newer", "format 99"),
        ("none", "no such file"),
    ]:
        with pytest.raises(InputError, match=f"{name}.npz: .*{message}"):
            load_scheduler(f"{name}.npz")
    load_scheduler(trained(*RUNS[1])).save_state("state.npz")
    with pytest.raises(InputError, match="another scheduler"):
        load_scheduler(source).restore_state("state.npz")


@pytest.mark.slow_but_first
@pytest.mark.parametrize("overrides", [*RUNS[1:3], *RUNS[5:]])
def test_the_example_runs_without_the_training_libraries(trained, overrides):
    command = [sys.executable, "-X", "importtime", ROOT / "examples" / "gateway_loop.py", trained(*overrides)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "numpy" in imported and not imported & HEAVY
    assert done.stdout.count("squared error") == 20
