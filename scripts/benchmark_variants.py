"""The matching agent on the variants of the paper's problem. The rival is the index policy unless named."""

from argparse import Namespace

import numpy as np
from benchmarking import EXTENDED, SETS, run_cases, untrained
from gaps import chosen, frozen, gaps, sum_up, trained_policy

from sensched import (
    Plan,
    Policy,
    Radio,
    Scenario,
    analyze,
    compare,
    evaluate,
    load_scenario,
    read_processes,
    read_survey,
)
from sensched.analysis.bounds.best import lower_bounds
from sensched.problem.channels.protocol import Channels, Layout
from sensched.scheduling.baselines.myopic import LongestWait, Myopic
from sensched.scheduling.rollouts import play

PUBLISHED = ["age_a1", "age_a2", "age_d1", "age_d2", "age_e1", "age_f1", "three_loops", "budget_walk"]
# The slots in which a sensor dies, in which it returns, and in which the run ends.
DIES = 1000
RETURNS = 11_000
END = 11_300


def links(options: Namespace) -> None:
    """Excess above the optimum's, or at 40 x 10 the relaxation's."""
    for name in chosen(("links_3x2", "links_4x2", "links_5x2", "links_40x10"), options):
        known = EXTENDED[name]
        best = known.get("optimum", known["relaxation"])
        slots = 500_000 if "optimum" in known else 80_000
        gaps(name, frozen(name), best, slots, options, known["floor"])
        waiting = evaluate(frozen(name), LongestWait(frozen(name).knowledge), Plan(80_000)).mean
        print(f"{'':22} longest wait {(waiting - best) / (best - known['floor']):.1%}")


def survey(options: Namespace) -> None:
    """Excess above the relaxation's on the Grenoble survey: node 5, and channels 15, 20, 25 and 26."""
    scenario = Scenario(read_processes(options.processes), read_survey(options.survey, 5, [15, 20, 25, 26]))
    known = EXTENDED["survey_17"]
    gaps("survey_17", scenario, known["relaxation"], 96_000, options, known["floor"])


def radios(options: Namespace) -> None:
    """Gap to the optimum under a price and with repeats, and to the relaxation under a budget."""
    cases = {
        "optimum_price_2": Radio(price=2),
        "relaxation_budget_25": Radio(budget=0.25),
        "optimum_repeat": Radio(repeat=True),
    }
    for key, radio in cases.items():
        with_reference = [name for name in EXTENDED if key in EXTENDED[name]]
        for name in chosen(with_reference, options):
            scenario = Scenario(frozen(name).processes, frozen(name).channels, radio)
            gaps(f"{name} {key}", scenario, EXTENDED[name][key], 200_000, options)


def raw(options: Namespace) -> None:
    """Raw measurements: cost above the reference history policy's. The rival is the myopic policy."""
    rows = []
    for name in chosen([*SETS, "large_20x10"], options):
        scenario = load_scenario(name, sends="measurements")
        known = EXTENDED[name]
        rows.append(gaps(name, scenario, known["raw_history"], 100_000, options, rival=Myopic))
        print(f"{'':22} bound {lower_bounds(scenario).best / known['raw_bound']:.3%} of the reference")
    sum_up(rows)


def published(options: Namespace) -> None:
    """Cost above the optimal policy's on the same outcomes; under a budget, above the bound."""
    for name in chosen(PUBLISHED, options):
        scenario = frozen(name)
        policies = {f"seed {seed}": trained_policy(scenario, seed, options) for seed in range(options.seeds)}
        policies["untrained"] = untrained(scenario, 0)
        lossless = scenario.channels.delivery.min() == 1
        slots = 48_000 if lossless else 640_000
        baselines = {"index": {}, "optimal": {"optional": True}}
        results = compare(scenario, policies, slots=slots, baselines=baselines).scores
        costs = {policy: score.average_cost for policy, score in results.policies.items()}
        best = costs.pop("optimal", results.lower_bound)
        shares = ", ".join(f"{policy} {cost / best - 1:.2%}" for policy, cost in costs.items())
        print(f"{name}: bound {results.lower_bound:.4f}, {shares}", flush=True)


def periodic(options: Namespace) -> None:
    """The exact cost of the best repeating table that is found, beside the agent's."""
    for name in chosen(SETS, options):
        policy = trained_policy(frozen(name), 0, options)
        scores = compare(frozen(name), {"agent": policy}, baselines="periodic").scores.policies
        agent = scores["agent"].average_cost
        cost = scores["periodic"].exact_cost or np.inf
        length = len(scores["periodic"].table)
        print(
            f"{name}: table {cost:.2f} in {length} slots, agent {agent:.2f}, {cost / agent - 1:+.1%}",
            flush=True,
        )


class Dying(Channels):
    """`channels`, but nothing of `sensor` arrives from the slot DIES to the slot RETURNS."""

    def __init__(self, channels: Channels, sensor: int) -> None:
        self.channels = channels
        self.sensor = sensor
        self.count = channels.count

    def start(self, rollouts, rng, previous):
        self.slot = 0
        return self.channels.start(rollouts, rng, previous)

    def step(self, state, action, rng):
        state, acks = self.channels.step(state, action, rng)
        self.slot += 1
        if DIES < self.slot <= RETURNS:
            acks = acks & (action != self.sensor)
        return state, acks


def dead(options: Namespace) -> None:
    """The most unstable sensor is dead for 10,000 slots, in 16 runs a seed."""
    for name in chosen(SETS, options):
        scenario = frozen(name)
        sensor = int(scenario.knowledge.spectral_radii.argmax())
        others = [process for index, process in enumerate(scenario.processes) if index != sensor]
        rest = Scenario(others, scenario.channels)
        best = analyze(rest, optimum={"max_states": 100_000})["lower_bound"]
        costs = []
        waits = []
        for seed in range(options.seeds):
            cost, wait = play_with_dead_sensor(
                scenario, trained_policy(scenario, seed, options), sensor, seed
            )
            costs.append(cost)
            waits.append(wait)
        floor = rest.knowledge.floor
        rise = (np.mean(costs) - floor) / (best - floor) - 1
        print(
            f"{name}: the others' excess {rise:+.1%} on their optimum; heard within {max(waits):.0f} slots",
            flush=True,
        )


def play_with_dead_sensor(scenario: Scenario, policy: Policy, sensor: int, seed: int) -> tuple[float, float]:
    """The others' cost while `sensor` is dead, and the longest wait until it is heard after its return."""
    layout = Layout(Dying(scenario.channels, sensor), rollouts=16, warmup=0, length=END)
    slots = list(play(scenario, policy, layout, seed))
    others = np.arange(len(scenario.processes)) != sensor
    cost = np.mean([costs[:, others].sum(axis=1) for *_, costs in slots[DIES:RETURNS]])
    heard = np.array([(acks & (action == sensor)).any(axis=1) for _, action, acks, _ in slots[RETURNS:]])
    waits = np.where(heard.any(axis=0), heard.argmax(axis=0) + 1, np.inf)
    return cost, waits.max()


if __name__ == "__main__":
    run_cases(__doc__, links, survey, radios, raw, published, periodic, dead)
