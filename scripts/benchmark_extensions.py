"""The extensions that ship, against independent values. Run nothing beside `optima` or `overhead`."""

import json
from argparse import Namespace
from dataclasses import replace

import numpy as np
from benchmarking import ROOT, run_cases, timed

import sensched
from sensched.extensions.battery import Battery
from sensched.extensions.incorrect_information import IncorrectInformation
from sensched.extensions.power import Power
from sensched.extensions.real_errors import RealErrors
from sensched.scheduling.baselines.blind import RoundRobin
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.settings.defaults import agent_settings
from sensched.training.building import build

REFERENCE = json.loads((ROOT / "tests" / "reference_extensions.json").read_text())
AGES = [sensched.Age(1), sensched.Age(2)]
LEVELS = np.broadcast_to([[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.2, 0.8]], (2, 1, 3, 3))
PLANTS = [sensched.Process(1.2, 1, 1, 1), sensched.Process(0.9, 1, 2, 1)]
SETS = ("set_01", "set_04", "set_07", "set_09")


def scenario_of(name: str) -> sensched.Scenario:
    """A case of the reference."""
    if name in SETS:
        return replace(sensched.load_scenario(name), extension=RealErrors)
    if name == "fading":
        return sensched.Scenario(AGES, sensched.Fading(LEVELS, [0.8, 0.4, 0.05]))
    processes, success, extension = {
        "battery": (AGES, 0.8, Battery),
        "power": (AGES, 0.9, Power),
        "incorrect": (AGES, 0.8, IncorrectInformation),
        "two_scalar_plants": (PLANTS, 0.8, RealErrors),
    }[name]
    return sensched.Scenario(processes, sensched.GilbertElliott.bernoulli(success), extension=extension)


def optima(options: Namespace) -> None:
    """The exact optimum, its time, and its policy's simulated cost."""
    for name in ("battery", "power", "incorrect", "fading"):
        scenario = scenario_of(name)
        analysis, seconds = timed(sensched.analyze, scenario)
        played = sensched.compare(scenario, baselines="optimal")["optimal"]
        print(
            f"{name}: {analysis['lower_bound']:.5f} for {REFERENCE[name]['optimum']}, in {seconds:.2f} s; "
            f"simulated {played['average_cost']:.4f} ± {played['half_width']:.4f}"
        )


def learning(options: Namespace) -> None:
    """dqn_small with its defaults, the same agent untrained, and the best baselines."""
    for name in options.only or ("battery", "power", "incorrect", "two_scalar_plants", *SETS):
        scenario = scenario_of(name)
        policies = {f"seed {seed}": sensched.train(scenario, seed=seed) for seed in range(options.seeds)}
        settings = agent_settings(None, {}, extended=True)
        policies["untrained"] = build(scenario, settings, 0).agent.policy()
        baselines = ["index", "largest_error"] if scenario.extension is RealErrors else ["index"]
        scores = sensched.compare(scenario, policies, baselines=baselines).scores.policies
        [reference] = (value for key, value in REFERENCE[name].items() if key != "states")
        mean = np.mean([scores[f"seed {seed}"].average_cost for seed in range(options.seeds)])
        costs = ", ".join(f"{policy} {score.average_cost:.5g}" for policy, score in scores.items())
        print(f"{name}: {costs}; the mean is {mean / reference - 1:.1%} above {reference}", flush=True)


def overhead(options: Namespace) -> None:
    """The time to score a policy under an extension that does nothing, over that without one."""
    plain = sensched.load_scenario("set_04")
    for policy in (RoundRobin, IndexPolicy):
        seconds, costs = [], []
        for scenario in (plain, replace(plain, extension=sensched.Extension)):
            runs = [timed(sensched.evaluate, scenario, policy(scenario.knowledge)) for _ in range(3)]
            seconds.append(min(took for _, took in runs))
            costs.append(runs[0][0].mean)
        print(f"{policy.__name__}: {seconds[1] / seconds[0]:.2f} times; same cost: {costs[0] == costs[1]}")


if __name__ == "__main__":
    run_cases(__doc__, optima, learning, overhead)
