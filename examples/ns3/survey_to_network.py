"""From a site survey to a running network, on ns-3: python examples/ns3/survey_to_network.py FOLDER

ns-3 measures a K7 survey, and sensched plans from that file. ns-3 then runs the exported table, and the
scheduler with its beacon. It needs a C++ compiler and ns-3, as from `apt install g++ libns3-dev`.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sensched

SEQUENCE = [15, 25, 26, 20]
# A slot has five timeslots of 10 ms. The first carries the beacon, and a decision takes a slot to make.
TIMESLOTS = 5
TIMESLOT = timedelta(milliseconds=10)
DELAY = 1
# The mean path loss of each sensor. Radios send with 0 dBm, and hear down to about -106 dBm.
LOSSES_DB = [92, 94, 96, 97, 98, 99]
SENSORS = len(LOSSES_DB)
GATEWAY = SENSORS
PACKETS_PER_LINK = 200
IDLE = -1
BEACON = -2
MODULES = ("lr-wpan", "spectrum", "propagation", "mobility", "network", "core")

Timeslot = tuple[int, int]
"""A channel, and who sends on it."""


class Effort(NamedTuple):
    """The rounds of the survey, the episodes of training, and the slots for which each schedule runs."""

    rounds: int
    episodes: int | None
    slots: int


FULL = Effort(rounds=10, episodes=None, slots=50_000)
BRIEF = Effort(rounds=3, episodes=1, slots=2000)


class Network:
    """The ns-3 program, which plays one slot at a time."""

    def __init__(self, program: Path, seed: int, doppler: float) -> None:
        command = [program, *map(str, [seed, doppler, *LOSSES_DB])]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def play(self, timeslots: Iterable[Timeslot]) -> list[bool]:
        """For each timeslot, whether the gateway received a packet."""
        print(*(f"{channel} {sender}" for channel, sender in timeslots), file=self._process.stdin, flush=True)
        return [mark == "1" for mark in self._process.stdout.readline().strip()]

    def __enter__(self) -> "Network":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()


def compile_network(folder: Path) -> Path:
    program = folder / "network"
    source = Path(__file__).with_name("network.cc")
    libraries = [f"-lns3-{module}" for module in MODULES]
    try:
        subprocess.run(["g++", "-std=c++17", "-O1", source, "-o", program, *libraries], check=True)
    except (OSError, subprocess.CalledProcessError):
        sys.exit("network.cc did not compile. It needs g++ and ns-3, as from: apt install g++ libns3-dev")
    return program


def measure_survey(network: Network, path: Path, rounds: int) -> None:
    """In each round all links take turns, so that each is seen at many moments of its fading."""
    links = [(channel, sensor) for sensor in range(SENSORS) for channel in SEQUENCE]
    lines = [json.dumps({"location": "ns-3", "channels": SEQUENCE}), "datetime,src,dst,channel,pdr,tx_count"]
    for number in range(rounds):
        began = datetime(2000, 1, 1) + number * PACKETS_PER_LINK * len(links) * TIMESLOT
        ratios = np.mean([network.play(links) for _ in range(PACKETS_PER_LINK)], axis=0)
        for (channel, sensor), ratio in zip(links, ratios):
            lines.append(f"{began.isoformat()},{sensor},{GATEWAY},{channel},{ratio},{PACKETS_PER_LINK}")
    path.write_text("\n".join(lines) + "\n")


def plan(survey_file: Path, run: Path, seed: int, effort: Effort) -> sensched.TrainedRun:
    """Train a scheduler, which also searches for the best periodic schedule and writes its tsch.json."""
    survey = sensched.read_survey(survey_file, GATEWAY)
    radio = sensched.Radio(
        hopping=SEQUENCE,
        timeslots=TIMESLOTS,
        command_timeslots=1,
        delay=DELAY,
        # An urgent sensor can then try all channels as soon as it hears a beacon.
        repeat=True,
        # A link is as good in both directions, so a beacon is lost as often as a packet.
        command_loss=1 - survey.success[: survey.split].mean(),
    )
    scenario = sensched.Scenario(sensched.load_scenario("set_06").processes, survey, radio)
    return sensched.train(scenario, episodes=effort.episodes, seed=seed, folder=run, baselines="periodic")


def run_table(network: Network, tsch_file: Path, slots: int) -> Iterator[list[int]]:
    """Yield the sensors that are heard in each slot. Every node knows its cells, so no beacon is sent."""
    schedule = json.loads(tsch_file.read_text())
    sequence = schedule["hopping_sequence"]
    cells = {cell["timeslot"]: cell for cell in schedule["cells"]}
    for slot in range(slots):
        timeslots = []
        for asn in range(slot * TIMESLOTS, (slot + 1) * TIMESLOTS):
            cell = cells.get(asn % schedule["slotframe_length"], {"node": IDLE, "channel_offset": 0})
            timeslots.append((sequence[(asn + cell["channel_offset"]) % len(sequence)], cell["node"]))
        yield [sender for (_, sender), arrived in zip(timeslots, network.play(timeslots)) if arrived]


def run_scheduler(network: Network, run: Path, slots: int) -> Iterator[list[int]]:
    """The same for the scheduler, which decides each slot while the one before it is still on the air."""
    scheduler = sensched.load_scheduler(run)
    decided = [scheduler.schedule() for _ in range(DELAY)]
    for slot in range(slots):
        decided.append(scheduler.schedule())
        senders = decided.pop(0)
        channels = [SEQUENCE[asn % len(SEQUENCE)] for asn in range(slot * TIMESLOTS, (slot + 1) * TIMESLOTS)]
        _, *acks = network.play(zip(channels, [BEACON, *senders]))
        scheduler.observe(acks)
        yield [sender for sender, arrived in zip(senders, acks) if arrived]


def mean_cost(knowledge: sensched.Knowledge, arrivals: Iterable[Sequence[int]]) -> float:
    """The estimation error that these arrivals leave, as a mean over the slots and the plants' noise."""
    holding_times = np.zeros(SENSORS, int)
    costs = []
    for heard in arrivals:
        holding_times += 1
        holding_times[heard] = 0
        costs.append(knowledge.costs(holding_times).sum())
    return float(np.mean(costs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new folder, for the survey, the run and measured.json")
    parser.add_argument("--doppler", type=float, default=5.0, help="how fast the channels fade, in Hz")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--brief", action="store_true", help="only see that it works")
    options = parser.parse_args()
    effort = BRIEF if options.brief else FULL
    folder = options.folder
    if (folder / "run").exists():
        sys.exit(f"{folder} already holds a run: name a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    program = compile_network(folder)

    with Network(program, 2 * options.seed + 1, options.doppler) as network:
        measure_survey(network, folder / "survey.k7", effort.rounds)
    trained = plan(folder / "survey.k7", folder / "run", options.seed, effort)
    print(trained.table)

    # Both schedules meet the same fading, which is not that of the survey.
    knowledge = trained.policy.knowledge
    measured = {}
    with Network(program, 2 * options.seed + 2, options.doppler) as network:
        measured["periodic"] = mean_cost(
            knowledge, run_table(network, folder / "run/tsch.json", effort.slots)
        )
    with Network(program, 2 * options.seed + 2, options.doppler) as network:
        measured["agent"] = mean_cost(knowledge, run_scheduler(network, folder / "run", effort.slots))
    (folder / "measured.json").write_text(json.dumps(measured))
    print(f"\nOn ns-3 at {options.doppler:g} Hz, with the floor at {knowledge.floor:.2f}:")
    for name, cost in measured.items():
        print(
            f"{name:>8}  predicted {knowledge.floor + trained.table[name]['excess']:.2f}, measured {cost:.2f}"
        )


if __name__ == "__main__":
    main()
