"""Sensors that share a process: on known models, and on recordings. --data is the recordings' folder."""

import json
from argparse import Namespace
from pathlib import Path

import numpy as np
from benchmarking import ROOT, run_cases, train, untrained
from gaps import chosen
from quiet_costs import quiet_costs

from sensched import GilbertElliott, Policy, Scenario, compare, load_scenario, read_recording
from sensched.analysis.bounds.best import lower_bounds
from sensched.analysis.scoring.evaluation import half_width
from sensched.scheduling.baselines.cost_to_go import CostToGo
from sensched.scheduling.baselines.myopic import Myopic

FIELD = json.loads((ROOT / "tests" / "reference_field.json").read_text())
SMALL = [name for name in FIELD if name.startswith("shared")]
PLATES = [name for name in FIELD if name.startswith("plate")]
ROOM = [f"S{node}_{kind}" for kind in ("Temp", "Light", "Sound") for node in range(1, 5)] + ["S5_CO2"]
# Each recording's number of channels, and how it is read.
RECORDINGS = {
    "molene_temperature.csv": (4, {}),
    "room.csv": (3, {"columns": ROOM}),
    "molene_stations.csv.gz": (4, {"sensor": "numer_sta", "value": "t", "clock": "date"}),
}


def agents(scenario: Scenario, options: Namespace) -> dict[str, Policy]:
    trained = {f"seed {seed}": train(scenario, seed, *options.set)[0] for seed in range(options.seeds)}
    return trained | {"untrained": untrained(scenario, 0, *options.set)}


def costs_by_rollout(scenario: Scenario, slots: int, options: Namespace) -> dict[str, np.ndarray]:
    policies = agents(scenario, options)
    value = policies["seed 0"].value
    policies |= {"cost_to_go": CostToGo(scenario.knowledge), "myopic": Myopic(scenario.knowledge)}
    return {name: quiet_costs(scenario, policy, value, slots) for name, policy in policies.items()}


def small(options: Namespace) -> None:
    """The cost above the reference bound, as a share of that bound's excess, over 32,000 slots."""
    for name in chosen(SMALL, options):
        scenario = load_scenario(name)
        known = FIELD[name]
        unit = known["bound"] - known["floor"]
        print(
            f"{name}: our bound has {(lower_bounds(scenario).best - known['floor']) / unit:.2%} of its excess"
        )
        for policy, costs in costs_by_rollout(scenario, 32_000, options).items():
            line = (
                f"  {policy:10} {(costs.mean() - known['bound']) / unit:.2%} ± {half_width(costs) / unit:.2%}"
            )
            if policy in known:
                line += f", the reference's {(known[policy] - known['bound']) / unit:.2%}"
            print(line, flush=True)


def plates(options: Namespace) -> None:
    """The cost, and its difference from that of cost_to_go, over 4,000 slots."""
    for name in chosen(PLATES, options):
        print(name)
        by_policy = costs_by_rollout(load_scenario(name), 4000, options)
        for policy, costs in by_policy.items():
            more = costs - by_policy["cost_to_go"]
            print(
                f"  {policy:10} {costs.mean():.3f}, {more.mean():+.3f} ± {half_width(more):.3f}", flush=True
            )


def recordings(options: Namespace) -> None:
    """The measured and the predicted cost, on channels of success 0.8."""
    for name in chosen(RECORDINGS, options):
        count, settings = RECORDINGS[name]
        channels = GilbertElliott.bernoulli(count * [0.8])
        path = Path(options.data) / name
        joint = Scenario(read_recording(path, **settings), channels)
        rivals = ["cost_to_go", "myopic", "round_robin", "last_value"]
        scores = compare(joint, agents(joint, options), baselines=rivals).scores.policies
        apart = Scenario(read_recording(path, model="independent", **settings), channels)
        scores["independent"] = compare(apart, {}, baselines="cost_to_go").scores.policies["cost_to_go"]
        for policy, score in scores.items():
            measured = f"{score.average_cost:.3f} ± {score.half_width:.2f}"
            print(f"  {policy:12} {measured}, predicted {score.predicted_cost:.3f}", flush=True)


if __name__ == "__main__":
    run_cases(__doc__, small, plates, recordings)
