"""How close the matching agent comes to the optimum on small problems that are unlike the paper's.

A gap is the cost above the optimum, as a share of the optimal excess. odd_solver_gap.py measures it.
"""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np
from benchmarking import ROOT, run_cases, train, untrained
from gaps import chosen
from odd_problems import draw
from odd_solver import Solved, solve
from odd_solver_gap import gap

from sensched import Knowledge, Plan, Policy, Scenario, evaluate, load_scenario
from sensched.scheduling.baselines.index import IndexPolicy

HARD = ROOT / "tests" / "hard"
# The agent was tuned on the hard problems, and on seeds below 100 and from 1000 on.
UNSEEN_SEEDS = [str(seed) for seed in range(100, 200)]
# From 1000 on, the first six whose links are bursty and may go unused. Few of the hard problems are such.
BURSTY_SEEDS = ["1000", "1005", "1006", "1010", "1014", "1015"]
SLOTS = 16_000
# Each setting turns a mechanism off. It is tried on the problems where that mechanism can act.
ABLATIONS: dict[str, Callable[[Knowledge], bool]] = {
    "agent.correction_slots=0": lambda knowledge: True,
    "agent.index_wait=null": lambda knowledge: True,
    "agent.lookahead=false": lambda knowledge: knowledge.sensors < 10,
    "agent.lookahead_trust=1": lambda knowledge: knowledge.sensors < 10,
    "agent.sounding_slots=0": lambda knowledge: knowledge.partly_seen,
    "agent.across_gaps=false": lambda knowledge: knowledge.partly_seen,
    "agent.burst_values=false": lambda knowledge: knowledge.partly_seen and knowledge.sensors < 10,
    "agent.credit_prices=false": lambda knowledge: knowledge.radio.budgeted,
}
# The contest could hide what another mechanism is worth, so it is off for all of those.
NO_CONTEST = "agent.trial_slots=0"
# The solver cannot reach these, so they are simulated for so many slots, and a gap is above the whole agent.
LARGER = {
    "three_loops": 16_000,
    "set_04": 200_000,
    "set_06": 200_000,
    "links_5x2": 100_000,
    "large_100x20": 40_000,
}


def hard_problems(options: Namespace) -> Iterator[tuple[str, Scenario, Solved]]:
    files = {file.stem: file for file in sorted(HARD.glob("*.json")) if file.stem != "optimal_excess"}
    for name in chosen(files, options):
        scenario = load_scenario(files[name])
        yield name, scenario, solve(scenario)


def bursty_problems(options: Namespace) -> Iterator[tuple[str, Scenario, Solved]]:
    for seed in chosen(BURSTY_SEEDS, options):
        problem = draw(int(seed))
        yield f"drawn {seed}", problem.scenario, problem.solved


def gap_of(solved: Solved, policy: Policy, seed: int = 0) -> float:
    share, _ = gap(solved, policy, slots=SLOTS, seed=seed)
    return share


def hard(options: Namespace) -> None:
    """The problems in tests/hard: each seed of the agent, the untrained control and the index policy."""
    for name, scenario, solved in hard_problems(options):
        agents = [
            gap_of(solved, train(scenario, seed, *options.set)[0], seed) for seed in range(options.seeds)
        ]
        control = gap_of(solved, untrained(scenario, 0, *options.set))
        index = gap_of(solved, IndexPolicy(scenario.knowledge))
        seeds = " ".join(f"{one:.2%}" for one in agents)
        print(f"{name:24} agent {seeds}, untrained {control:.2%}, index {index:.2%}", flush=True)


def unseen(options: Namespace) -> None:
    """100 drawn problems that nothing was tuned on, with one training seed each."""
    rows = []
    for seed in chosen(UNSEEN_SEEDS, options):
        problem = draw(int(seed))
        agent, _ = train(problem.scenario, 0, *options.set)
        policies = [
            agent,
            untrained(problem.scenario, 0, *options.set),
            IndexPolicy(problem.scenario.knowledge),
        ]
        rows.append([gap_of(problem.solved, policy) for policy in policies])
        print(f"{seed:>2}", *(f"{one:7.2%}" for one in rows[-1]), problem.description, flush=True)
    for name, column in zip(("agent", "untrained", "index"), np.transpose(rows)):
        print(
            f"{name}: median {np.median(column):.2%}, worst {column.max():.2%}, {sum(column > 0.01)} above 1%"
        )


def ablation(options: Namespace) -> None:
    """What turning off each mechanism adds to the gap, with one training seed."""
    print(*ABLATIONS, NO_CONTEST)
    for name, scenario, solved in chain(hard_problems(options), bursty_problems(options)):
        pairs = ablated(scenario, partial(gap_of, solved))
        print_row(name, [without - with_it for with_it, without in pairs])
    for name in chosen(LARGER, options):
        scenario = load_scenario(name)
        pairs = ablated(scenario, partial(excess_of, scenario, LARGER[name]))
        print_row(name, [without / with_it - 1 for with_it, without in pairs])


def ablated(scenario: Scenario, score: Callable[[Policy], float]) -> list[tuple[float, float]]:
    """For each mechanism, the scores with it and without it. NaN where it cannot act."""
    untried = score(train(scenario, 0, NO_CONTEST)[0])
    pairs = []
    for setting, can_act in ABLATIONS.items():
        without = score(train(scenario, 0, NO_CONTEST, setting)[0]) if can_act(scenario.knowledge) else np.nan
        pairs.append((untried, without))
    return [*pairs, (score(train(scenario, 0)[0]), untried)]


def excess_of(scenario: Scenario, slots: int, policy: Policy) -> float:
    return evaluate(scenario, policy, Plan(slots)).mean - scenario.knowledge.floor


def print_row(name: str, shares: list[float]) -> None:
    print(f"{name:24}", *("       " if np.isnan(one) else f"{one:+7.2%}" for one in shares), flush=True)


if __name__ == "__main__":
    run_cases(__doc__, hard, unseen, ablation)
