import json
from pathlib import Path

import numpy as np
import pytest
from hydra import compose, initialize_config_dir
from hypothesis import strategies as st
from omegaconf import OmegaConf

from sensched import (
    GilbertElliott,
    Observation,
    Process,
    Radio,
    Scenario,
    Sensor,
    SharedProcess,
    load_scenario,
    read_processes,
    read_survey,
)
from sensched.analysis.link_statistics import describe_link
from sensched.commands.arguments import as_typed
from sensched.commands.cli import main
from sensched.problem.sources.draws import draw_matrices
from sensched.settings.defaults import config_folder
from sensched.tasks.building.channels import read_links

ROOT = Path(__file__).parents[1]
REFERENCE = json.loads((ROOT / "tests" / "reference.json").read_text())
EXTENDED = json.loads((ROOT / "tests" / "reference_extended.json").read_text())
FIELD = json.loads((ROOT / "tests" / "reference_field.json").read_text())
SMALL = [name for name in REFERENCE if not name.startswith("large")]
LARGE = [name for name in REFERENCE if name.startswith("large")]
BRIEF = ["episodes=2", "agent.episode_slots=40", "evaluation.slots=320", "evaluation.warmup=10"]
SEEDS = st.integers(0, 2**32 - 1)


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data set {name} is not beside this checkout")
    return path


def grenoble(columns=(15, 20, 25, 26)):
    path = shared_data("grenoble.k7.gz")
    processes = read_processes(path.parents[1] / "scenarios" / "survey_17.json")
    return Scenario(processes, read_survey(path, 5, columns and list(columns)))


def with_radio(scenario, **radio):
    scenario = load_scenario(scenario) if isinstance(scenario, str) else scenario
    return Scenario(scenario.processes, scenario.channels, Radio(**radio))


def scalar(a, w=1.0, v=1.0, **labels):
    return Process(a, 1, w, v, **labels)


def random_scenario(seed, sensors, channels):
    rng = np.random.default_rng(seed)
    processes = [Process(**draw_matrices(rng)) for _ in range(sensors)]
    return Scenario(processes, GilbertElliott(rng.uniform(0, 0.6, channels), rng.uniform(0.6, 1, channels)))


def random_shared(seed, sensors=3, states=3, radius=0.95):
    """Its first sensor sends two numbers, whose noises are correlated."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(states, states))
    root = rng.normal(size=(states, states))
    first = Sensor(rng.normal(size=(2, states)), [[1, 0.4], [0.4, 0.5]])
    others = [Sensor(rng.normal(size=states), rng.uniform(0.1, 2)) for _ in range(sensors - 1)]
    return SharedProcess(A * radius / np.abs(np.linalg.eigvals(A)).max(), root @ root.T, [first, *others])


def textbook_update(prior, sensors):
    """The covariance once these sensors are heard, in information form."""
    information = sum(one.C.T @ np.linalg.solve(one.V, one.C) for one in sensors)
    return np.linalg.inv(np.linalg.inv(prior) + information)


def simulated_readings(A, W, slots, seed=0):
    rng = np.random.default_rng(seed)
    rows = rng.multivariate_normal(np.zeros(len(A)), W, slots + 200)
    for slot in range(1, len(rows)):
        rows[slot] += A @ rows[slot - 1]
    return rows[200:]


def write_readings(values, path="readings.csv"):
    """Columns a, b, c and so on, a minute apart."""
    header = ",".join(["time", *"abcdefgh"[: values.shape[1]]])
    lines = [
        ",".join([str(np.datetime64("2026-01-01T00:00:00") + 60 * slot), *map(repr, row)])
        for slot, row in enumerate(values.tolist())
    ]
    Path(path).write_text("\n".join([header, *lines, ""]))
    return str(path)


def observation(holding_times, acks, quality=None):
    return Observation(np.array([holding_times]), np.array([acks], bool), quality)


def config(*overrides):
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return OmegaConf.to_container(compose("config", list(overrides)), resolve=True)


def run(command, folder, *overrides):
    main([command, *overrides, f"hydra.run.dir={folder}"])
    return folder


def read(path):
    return json.loads(path.read_text())


def costs(folder):
    return {name: score["average_cost"] for name, score in read(folder / "results.json")["policies"].items()}


def links_in(path, overrides):
    """The slots, the arrivals and the longest outage of each link of a log, with these typed settings."""
    channel = config("channel=trace", f"channel.path={path}", *map(as_typed, overrides))["channel"]
    return {
        link.name: [len(link.outcomes), link.outcomes.sum(), describe_link(link.outcomes).longest_outage]
        for link in read_links(channel)
    }
