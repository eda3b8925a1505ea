"""Real networks: hopping, delays, lost commands, a longest silence, and ns-3."""

import json
import subprocess
import sys
import tempfile
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np
from benchmarking import ROOT, SETS, run_cases, timed, untrained
from gaps import chosen, frozen, gaps, trained_policy

from sensched import Plan, Policy, Radio, Scenario, evaluate, read_processes, read_survey
from sensched.analysis.exact_costs import exact_schedule_cost
from sensched.analysis.optimum.policy import Optimum
from sensched.analysis.periodic.search import best_schedule
from sensched.analysis.periodic.slotframes import best_slotframe, equal_shares
from sensched.problem.channels.protocol import Layout
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.baselines.periodic import Periodic, SlotframePolicy
from sensched.scheduling.rollouts import play

FIELD = json.loads((ROOT / "tests" / "reference_field.json").read_text())


def on_radio(name: str, **settings: float) -> Scenario:
    return replace(frozen(name), radio=Radio(**settings))


def hopping(options: Namespace) -> None:
    """The Grenoble survey under hopping: exact costs, and the search's time beside the default run's."""
    radio = Radio(hopping=[15, 25, 26, 20], timeslots=4)
    scenario = Scenario(read_processes(options.processes), read_survey(options.survey, 5), radio)
    knowledge = scenario.knowledge
    found, search_seconds = timed(best_slotframe, scenario, 101)
    for name, slotframe in (
        ("searched", found),
        ("equal shares", equal_shares(knowledge, knowledge.hops, 101)),
    ):
        print(f"{name}: {exact_schedule_cost(scenario, SlotframePolicy(knowledge, slotframe)):.4f}")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "sensched", "train", f"hydra.run.dir={folder}"]
        _, run_seconds = timed(lambda: subprocess.run(command, check=True, capture_output=True))
    print(f"the search takes {search_seconds:.1f} s, {search_seconds / run_seconds:.2f} of the default run")


def optima(options: Namespace) -> None:
    """Excess above the optimum's, with a delay of 1, and with 10% of the commands lost as well."""
    for name in chosen(["links_3x2", "links_4x2"], options):
        for case, loss in ("optimum_delay_1", 0), ("optimum_delay_1_loss_10", 0.1):
            scenario = on_radio(name, delay=1, command_loss=loss)
            best = Optimum(scenario).lower_bound
            print(f"{name} {case}: {best:.4f}, and the reference is {FIELD[name][case]}")
            gaps(name, scenario, best, 800_000, options, scenario.knowledge.floor)


def delays(options: Namespace) -> None:
    """The cost above the best table's exact cost, on the ten sets."""
    for name in chosen(SETS, options):
        plain = frozen(name)
        table = exact_schedule_cost(plain, Periodic(plain.knowledge, best_schedule(plain)))
        for delay in (1, 2):
            scenario = on_radio(name, delay=delay)
            policies = {
                f"seed {seed}": trained_policy(scenario, seed, options) for seed in range(options.seeds)
            }
            policies |= {"index": IndexPolicy(scenario.knowledge), "untrained": untrained(scenario, 0)}
            above = [
                f"{label} {evaluate(scenario, one).mean / table - 1:+.2%}" for label, one in policies.items()
            ]
            print(f"{name}, delay {delay}:", ", ".join(above), flush=True)


def silence(options: Namespace) -> None:
    """What radio.max_silence=100 costs on set_04, and how soon any one dead sensor is listed."""
    limited = on_radio("set_04", max_silence=100)
    for seed in range(options.seeds):
        policy = trained_policy(limited, seed, options)
        free = evaluate(frozen("set_04"), trained_policy(frozen("set_04"), seed, options), Plan(seed=seed))
        rise = evaluate(limited, policy, Plan(seed=seed)).mean / free.mean - 1
        slots = slots_until_listed(limited, policy)
        print(f"seed {seed}: {rise:+.2%} dearer; listed after at most {slots:.0f} slots", flush=True)


def slots_until_listed(scenario: Scenario, policy: Policy, runs: int = 16) -> float:
    """Each sensor is dead from the start in so many runs. Infinite if one is missed, or a live one listed."""
    dead = np.tile(np.eye(scenario.knowledge.sensors, dtype=bool), (runs, 1))
    layout = Layout(scenario.channels, len(dead), 0, 5000)
    for slot, _ in enumerate(play(scenario, policy, layout, 0, ready=lambda slot: ~dead), 1):
        if (policy.dispatcher.detector.failed == dead).all():
            return slot
    return np.inf


def ns3(options: Namespace) -> None:
    """Predicted and measured costs in examples/ns3, with fast and with slow fading."""
    for doppler in (5, 0.1):
        for seed in range(options.seeds):
            with tempfile.TemporaryDirectory() as folder:
                example = ROOT / "examples" / "ns3" / "survey_to_network.py"
                command = [sys.executable, example, folder, f"--doppler={doppler}", f"--seed={seed}"]
                subprocess.run(command, check=True, capture_output=True)
                results = json.loads(Path(folder, "run", "results.json").read_text())
                measured = json.loads(Path(folder, "measured.json").read_text())
            print(f"{doppler} Hz, seed {seed}: {results['notes'][-1]}")
            for name, cost in measured.items():
                predicted = results["policies"][name]["excess"]
                print(
                    f"  {name}: excess predicted {predicted:.3f}, measured {cost - results['floor']:.3f}",
                    flush=True,
                )


if __name__ == "__main__":
    run_cases(__doc__, hopping, optima, delays, silence, ns3)
