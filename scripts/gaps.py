"""Measures the matching agent's gap beside a rival's and the untrained control's."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from benchmarking import train, untrained

from sensched import Knowledge, Plan, Policy, Scenario, evaluate, load_scenario
from sensched.scheduling.baselines.index import IndexPolicy

# Cases that are run together share their scenarios and agents.
frozen, trained = cache(load_scenario), cache(train)


def chosen(names: Iterable[str], options: Namespace) -> list[str]:
    return [name for name in names if not options.only or name in options.only]


def gaps(
    name: str,
    scenario: Scenario,
    best: float,
    slots: int,
    options: Namespace,
    floor: float = 0,
    rival: Callable[[Knowledge], Policy] = IndexPolicy,
) -> np.ndarray:
    """For each seed, the gap of the agent, the rival and the control, as a share of `best` less `floor`.

    Each seed is scored on outcomes of its own, which the three share.
    """
    rows, seconds, widths, paired, unit = [], [], [], [], best - floor
    for seed in range(options.seeds):
        policy, took = trained(scenario, seed, *options.set)
        policies = policy, rival(scenario.knowledge), untrained(scenario, seed, *options.set)
        scores = [evaluate(scenario, one, Plan(slots, seed=seed)) for one in policies]
        rows.append([(score.mean - best) / unit for score in scores])
        seconds.append(took)
        widths.append(scores[0].half_width / unit)
        paired.append(np.array(scores[0].minus(scores[1])) / unit)
    (agent, other, control), root = np.mean(rows, 0), np.sqrt(options.seeds)
    difference, width = np.mean(paired, 0)
    print(
        f"{name:22} agent {agent:.3%} ± {np.mean(widths) / root:.3%} (worst seed {max(rows)[0]:.3%}), "
        f"rival {other:.3%}, paired {difference:+.3%} ± {width / root:.3%}, untrained {control:.3%}, "
        f"training up to {max(seconds):.0f} s",
        flush=True,
    )
    return np.array(rows)


def sum_up(rows: list[np.ndarray]) -> None:
    for name, column in zip(("agent", "rival", "untrained"), np.mean(rows, 1).T):
        print(f"{name}: mean {column.mean():.3%}, worst {column.max():.3%}", flush=True)
