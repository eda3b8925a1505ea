"""Measures the matching agent's gap beside a rival's and the untrained control's."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from benchmarking import train, untrained

from sensched import Knowledge, Plan, Policy, Scenario, evaluate, load_scenario
from sensched.scheduling.baselines.index import IndexPolicy

# Cases that are run together share their scenarios and agents.
frozen = cache(load_scenario)
trained = cache(train)


def chosen(names: Iterable[str], options: Namespace) -> list[str]:
    """Those that `--only` lets through."""
    return [name for name in names if not options.only or name in options.only]


def trained_policy(scenario: Scenario, seed: int, options: Namespace) -> Policy:
    """The agent's policy, with the overrides of `--set`."""
    policy, _ = trained(scenario, seed, *options.set)
    return policy


def gaps(
    name: str,
    scenario: Scenario,
    best: float,
    slots: int,
    options: Namespace,
    floor: float = 0,
    rival: Callable[[Knowledge], Policy] = IndexPolicy,
) -> np.ndarray:
    """Print and return the gaps of the agent, the rival and the untrained control, (seeds, 3).

    A gap is the cost above `best`, as a share of `best` less `floor`. Each seed is scored on `slots`
    outcomes of its own, which the three share.
    """
    unit = best - floor
    rows = []
    widths = []
    differences = []
    longest_training = 0.0
    for seed in range(options.seeds):
        policy, seconds = trained(scenario, seed, *options.set)
        policies = [policy, rival(scenario.knowledge), untrained(scenario, seed, *options.set)]
        agent, other, control = (evaluate(scenario, one, Plan(slots, seed=seed)) for one in policies)
        rows.append([(score.mean - best) / unit for score in (agent, other, control)])
        widths.append(agent.half_width / unit)
        differences.append(np.array(agent.minus(other)) / unit)
        longest_training = max(longest_training, seconds)
    print(
        f"{name:22} {_summary(rows, widths, differences)}, training up to {longest_training:.0f} s",
        flush=True,
    )
    return np.array(rows)


def _summary(rows: list[list[float]], widths: list[float], differences: list[np.ndarray]) -> str:
    """The means over the seeds. Their intervals narrow with the root of the number of seeds."""
    agent, rival, control = np.mean(rows, axis=0)
    difference, difference_width = np.mean(differences, axis=0)
    worst = max(row[0] for row in rows)
    root = np.sqrt(len(rows))
    return (
        f"agent {agent:.3%} ± {np.mean(widths) / root:.3%} (worst seed {worst:.3%}), rival {rival:.3%}, "
        f"paired {difference:+.3%} ± {difference_width / root:.3%}, untrained {control:.3%}"
    )


def sum_up(rows: list[np.ndarray]) -> None:
    """Print the mean and the worst over several scenarios, each with its result of `gaps`."""
    by_scenario = np.mean(rows, axis=1)
    for name, column in zip(("agent", "rival", "untrained"), by_scenario.T):
        print(f"{name}: mean {column.mean():.3%}, worst {column.max():.3%}", flush=True)
