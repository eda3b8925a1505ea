"""Sensors that report on change, on the public recordings in --data. Run nothing beside `timing`."""

import json
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
from benchmark_commands import python
from benchmarking import ROOT, run_cases

import sensched
from sensched.triggers.choosing import for_deltas
from sensched.triggers.rule import RetryingLink
from sensched.triggers.scoring import Bench

REFERENCE = json.loads((ROOT / "tests" / "reference_triggers.json").read_text())
ROOM = [f"S{node}_{quantity}" for quantity in ("Temp", "Light", "Sound") for node in range(1, 5)] + ["S5_CO2"]
FILES = {"house": "house.csv.gz", "room": "room.csv", "molene_temperature": "molene_temperature.csv"}
# These aims give about the reference's traffic on the scored part.
PACKETS = {"house": (0.58, 1.15, 1.7), "room": (1.6, 3, 4.4), "molene_temperature": (2, 3.8, 5.8)}
TOLERANCES = {"house": 0.5, "molene_temperature": 1}
POLICIES = ("agent", "untrained", "filter", "on_change", "last_value")


def recording_of(name: str, options: Namespace) -> sensched.Recording:
    columns = ROOM if name == "room" else None
    return sensched.read_recording(Path(options.data) / FILES[name], columns=columns, clock=False)


def fitted(recording: sensched.Recording, options: Namespace, **settings) -> list[sensched.TriggersRun]:
    """For each seed, with its own luck in the scoring too."""
    return [
        sensched.fit_triggers(recording, seed=seed, evaluation={"seed": seed}, **settings)
        for seed in range(options.seeds)
    ]


def mean_costs(runs: list[sensched.TriggersRun]) -> dict[str, float]:
    return {name: np.mean([run.results.policies[name].average_cost for run in runs]) for name in POLICIES}


def described(runs: list[sensched.TriggersRun]) -> str:
    costs = ", ".join(f"{name} {cost:.3g}" for name, cost in mean_costs(runs).items())
    held = np.mean([run.findings.coverage for run in runs])
    worst = min(sensor.coverage for run in runs for sensor in run.findings.sensors)
    packets = runs[0].results.reference.transmissions
    return f"{packets:.2f} packets: {costs}; intervals held {held:.1%}, the worst sensor's {worst:.1%}"


def reference_cost(name: str, packets: float) -> float:
    """Linear in the logarithms, between the two nearest points."""
    traffic, costs = np.log([REFERENCE[name]["packets"], REFERENCE[name]["learned"]])
    nearest = slice(0, 2) if np.log(packets) < traffic[1] else slice(1, 3)
    return float(np.exp(np.polyval(np.polyfit(traffic[nearest], costs[nearest], 1), np.log(packets))))


def costs(options: Namespace) -> None:
    """Each policy at three levels of traffic, and the agent's cost over the reference's."""
    for name in options.only or FILES:
        recording = recording_of(name, options)
        for packets in PACKETS[name]:
            runs = fitted(recording, options, packets=packets)
            ratio = mean_costs(runs)["agent"] / reference_cost(name, runs[0].results.reference.transmissions)
            print(f"{name}, {described(runs)}; {ratio:.2f} times the reference")
            print(
                f"  on average over all luck, on_change costs {runs[0].findings.expected_on_change:.3g}",
                flush=True,
            )


def no_retries(options: Namespace) -> None:
    """The middle level of traffic, with triggers.retries=0."""
    for name in options.only or FILES:
        runs = fitted(recording_of(name, options), options, packets=PACKETS[name][1], retries=0)
        print(f"{name}, {described(runs)}", flush=True)


def tolerance(options: Namespace) -> None:
    """The share within a tolerance, and the packets beside those of a delta of that size."""
    for name in options.only or TOLERANCES:
        recording = recording_of(name, options)
        runs = fitted(recording, options, tolerance=TOLERANCES[name])
        within = np.mean([run.findings.within_tolerance for run in runs])
        packets = np.mean([run.results.reference.transmissions for run in runs])
        # The rival gets no heartbeats, which would only add to its packets.
        rival = for_deltas(recording.values, np.full(recording.sensor_count, TOLERANCES[name]), 1000)
        rivals = Bench(recording, RetryingLink(0.8, 3), sensched.Plan()).keeping_last(rival).packets.sum()
        print(f"{name}: {within:.1%} within, with {packets:.3f} packets against {rivals:.3f}", flush=True)


def timing(options: Namespace) -> None:
    """The whole command beside the default run, and on house at ten times the rows."""
    data = Path(options.data).absolute()
    default = python(ROOT, "-m", "sensched", "train")[1]
    with tempfile.TemporaryDirectory() as folder:
        house = sensched.read_recording(data / FILES["house"])
        longer = Path(folder) / "longer.csv"
        rows = np.vstack([house.values, house.values[::-1]] * 5)
        np.savetxt(longer, rows, "%.6g", ",", header=",".join(house.sensor_names), comments="")
        stations = [data / "molene_stations.csv.gz", "system.sensor=numer_sta", "system.value=t"]
        for file, *settings in ([data / FILES["house"]], stations, [longer]):
            _, seconds, memory = python(ROOT, "-m", "sensched", "triggers", str(file), *settings)
            print(
                f"{file.name}: {seconds:.0f} s, {seconds / default:.1f} default runs, {memory:.2f} GB",
                flush=True,
            )


if __name__ == "__main__":
    run_cases(__doc__, costs, no_retries, tolerance, timing)
