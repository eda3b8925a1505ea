"""The matching agent on the variants of the paper's problem. The rival is the index policy unless named."""

from argparse import Namespace

import numpy as np
from benchmarking import EXTENDED, SETS, run_cases, untrained
from gaps import chosen, frozen, gaps, sum_up, trained

from sensched import (
    Plan,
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
DIES, RETURNS, END = 1000, 11_000, 11_300


def links(options: Namespace) -> None:
    """Excess above the optimum's, or at 40 x 10 the relaxation's."""
    for name in chosen(("links_3x2", "links_4x2", "links_5x2", "links_40x10"), options):
        known = EXTENDED[name]
        best, slots = known.get("optimum", known["relaxation"]), 500_000 if "optimum" in known else 80_000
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
    cases = {"optimum_price_2": Radio(price=2), "relaxation_budget_25": Radio(budget=0.25)}
    for key, radio in (cases | {"optimum_repeat": Radio(repeat=True)}).items():
        for name in chosen((name for name in EXTENDED if key in EXTENDED[name]), options):
            scenario = Scenario(frozen(name).processes, frozen(name).channels, radio)
            gaps(f"{name} {key}", scenario, EXTENDED[name][key], 200_000, options)


def raw(options: Namespace) -> None:
    """Raw measurements: cost above the reference history policy's. The rival is the myopic policy."""
    rows = []
    for name in chosen([*SETS, "large_20x10"], options):
        scenario, known = load_scenario(name, sends="measurements"), EXTENDED[name]
        rows.append(gaps(name, scenario, known["raw_history"], 100_000, options, rival=Myopic))
        print(f"{'':22} bound {lower_bounds(scenario).best / known['raw_bound']:.3%} of the reference")
    sum_up(rows)


def published(options: Namespace) -> None:
    """Cost above the optimal policy's on the same outcomes; under a budget, above the bound."""
    for name in chosen(PUBLISHED, options):
        scenario = frozen(name)
        policies = {f"seed {seed}": trained(scenario, seed, *options.set)[0] for seed in range(options.seeds)}
        slots = 48_000 if scenario.channels.delivery.min() == 1 else 640_000
        baselines = {"index": {}, "optimal": {"optional": True}}
        table = compare(
            scenario, policies | {"untrained": untrained(scenario, 0)}, slots=slots, baselines=baselines
        )
        costs = {policy: score["average_cost"] for policy, score in table.results["policies"].items()}
        bound = table.results["lower_bound"]
        best = costs.pop("optimal", bound)
        print(
            f"{name}: bound {bound:.4f},",
            ", ".join(f"{one} {cost / best - 1:.2%}" for one, cost in costs.items()),
            flush=True,
        )


def periodic(options: Namespace) -> None:
    """The exact cost of the best repeating table that is found, beside the agent's."""
    for name in chosen(SETS, options):
        policy = trained(frozen(name), 0, *options.set)[0]
        table = compare(frozen(name), {"agent": policy}, baselines="periodic")
        cost, agent = table["periodic"]["exact_cost"] or np.inf, table["agent"]["average_cost"]
        length = len(table["periodic"]["table"])
        print(
            f"{name}: table {cost:.2f} in {length} slots, agent {agent:.2f}, {cost / agent - 1:+.1%}",
            flush=True,
        )


class Dying(Channels):
    """`channels`, but nothing of `sensor` arrives from the slot DIES to the slot RETURNS."""

    def __init__(self, channels: Channels, sensor: int) -> None:
        self.channels, self.sensor, self.count = channels, sensor, channels.count

    def start(self, rollouts, rng, previous):
        self.slot = 0
        return self.channels.start(rollouts, rng, previous)

    def step(self, state, action, rng):
        state, acks = self.channels.step(state, action, rng)
        self.slot += 1
        return state, acks & ((action != self.sensor) | (not DIES < self.slot <= RETURNS))


def dead(options: Namespace) -> None:
    """The most unstable sensor is dead for 10,000 slots, in 16 runs a seed."""
    for name in chosen(SETS, options):
        scenario = frozen(name)
        sensor = int(scenario.knowledge.spectral_radii.argmax())
        others = np.arange(len(scenario.processes)) != sensor
        rest = Scenario([one for one, kept in zip(scenario.processes, others) if kept], scenario.channels)
        best = analyze(rest, optimum={"max_states": 100_000})["lower_bound"] - rest.knowledge.floor
        excesses, waits = [], []
        for seed in range(options.seeds):
            layout = Layout(Dying(scenario.channels, sensor), 16, 0, END)
            slots = list(play(scenario, trained(scenario, seed, *options.set)[0], layout, seed))
            excesses.append(np.mean([costs[:, others].sum(1) for *_, costs in slots[DIES:RETURNS]]))
            heard = np.array([(acks & (action == sensor)).any(1) for _, action, acks, _ in slots[RETURNS:]])
            waits.append(np.where(heard.any(0), heard.argmax(0) + 1, np.inf).max())
        rise = (np.mean(excesses) - rest.knowledge.floor) / best - 1
        print(
            f"{name}: the others' excess {rise:+.1%} on their optimum; heard within {max(waits):.0f} slots",
            flush=True,
        )


if __name__ == "__main__":
    run_cases(__doc__, links, survey, radios, raw, published, periodic, dead)
