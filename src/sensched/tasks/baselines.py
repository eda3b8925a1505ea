"""Builds the policies that the config group `baseline` names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensched.analysis.exact_costs import exact_cost, exact_table_cost
from sensched.analysis.periodic.search import best_table
from sensched.analysis.progress import Progress
from sensched.analysis.scoring.results import AGENT, OPTIMAL
from sensched.checks import InputError, blame, call, flag, listed
from sensched.problem.scenario import Scenario
from sensched.readers.repeating_tables import read_table
from sensched.scheduling.baselines.blind import (
    GreedyCovariance,
    GreedyHoldingTime,
    LastValue,
    Random,
    RoundRobin,
)
from sensched.scheduling.baselines.cost_to_go import CostToGo
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.baselines.myopic import LongestWait, Myopic
from sensched.scheduling.baselines.periodic import Periodic
from sensched.scheduling.protocol import Checked, Policy
from sensched.targets import TARGET, instantiate

BUILT_IN: dict[str, Callable[..., Policy]] = {
    "random": Random,
    "round_robin": RoundRobin,
    "greedy_holding_time": GreedyHoldingTime,
    "greedy_covariance": GreedyCovariance,
    "index": IndexPolicy,
    "longest_wait": LongestWait,
    "myopic": Myopic,
    "cost_to_go": CostToGo,
    "last_value": LastValue,
}
# With `optional: true`, these run only on the problems that they were made for.
SUITS: dict[str, Callable[[Scenario], bool]] = {
    "index": lambda scenario: scenario.knowledge.one_sensor_each,
    "longest_wait": lambda scenario: scenario.knowledge.per_link,
    "myopic": lambda scenario: scenario.knowledge.raw,
    "cost_to_go": lambda scenario: not scenario.knowledge.one_sensor_each,
    "last_value": lambda scenario: scenario.recording is not None,
}
PERIODIC = "periodic"
RESERVED = (*BUILT_IN, OPTIMAL, PERIODIC, AGENT)
# Programs that are older than these baselines may give their names to policies of their own.
REPLACEABLE = ("cost_to_go", "last_value")
APPROXIMATE_TABLE = "The repeating table was chosen for estimates on the two-state law that fits training."
SHARED_TABLE = "The repeating table was chosen by the mean chance of each link, and need not be the best."


@dataclass(frozen=True)
class Baseline:
    """A policy to compare with, and what is known of it without a simulation."""

    policy: Policy
    exact_cost: float | None = None
    table: list[list[int]] | None = None
    note: str | None = None


def build_baselines(scenario: Scenario, name: str, options: Any, progress: Progress) -> dict[str, Baseline]:
    """The policies of one entry of the group, by name: usually one, but perhaps none or several."""
    knowledge = scenario.knowledge
    setting = f"baseline.{name}"
    _check_entry(name, options)
    if TARGET in options:
        if name in REPLACEABLE:
            options = {key: value for key, value in options.items() if key != "optional"}
        policy = instantiate(setting, options, knowledge)
        return {name: Baseline(Checked(name, policy, knowledge))}
    options = dict(options)
    optional = flag(f"{setting}.optional", options.pop("optional", False))
    if optional and name in SUITS and not SUITS[name](scenario):
        return {}
    with blame(setting):
        if name == PERIODIC:
            return call("its settings", _repeating_tables, scenario, progress, **options)
        if name == "last_value" and scenario.recording is None:
            raise InputError("it needs recorded values: use system=recording, or baseline=round_robin")
        exact = exact_cost(scenario, name)
        return {name: Baseline(call("its settings", BUILT_IN[name], knowledge, **options), exact)}


def _check_entry(name: str, options: Any) -> None:
    """A name of ours takes no `_target_`, and any other needs one."""
    if isinstance(options, Mapping) and name != AGENT:
        is_ours = name in RESERVED
        has_target = TARGET in options
        if is_ours != has_target or name in REPLACEABLE:
            return
    raise InputError(
        f"baseline.{name}: name your own policy as in +baseline.mine._target_=my_module.MyPolicy"
    )


def _repeating_tables(
    scenario: Scenario, progress: Progress, /, length: Any = None, table: Any = None
) -> dict[str, Baseline]:
    """The user's table, or else the best one of each length."""
    if table is not None and length is not None:
        raise InputError("give its length or its table, not both")
    if table is not None:
        rows = read_table(table, scenario.knowledge, scenario.channels.labels())
        return {PERIODIC: _repeating(scenario, rows)}
    lengths = listed(length)
    names = [f"{PERIODIC}_{one}" for one in lengths] if len(lengths) > 1 else [PERIODIC]
    note = _note_on_search(scenario)
    return {
        name: _repeating(scenario, best_table(scenario, one, progress), note)
        for name, one in zip(names, lengths)
    }


def _note_on_search(scenario: Scenario) -> str | None:
    if not scenario.knowledge.one_sensor_each:
        return SHARED_TABLE
    approximate = scenario.knowledge.raw or len(scenario.channels.for_training().laws()) != 1
    return APPROXIMATE_TABLE if approximate else None


def _repeating(scenario: Scenario, rows: np.ndarray, note: str | None = None) -> Baseline:
    policy = Periodic(scenario.knowledge, rows)
    return Baseline(policy, exact_table_cost(scenario, policy), rows.tolist(), note)
