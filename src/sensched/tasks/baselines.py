"""Builds the policies that the config group `baseline` names."""

from collections.abc import Callable, Mapping
from typing import Any

from sensched.analysis.exact_costs import exact_cost
from sensched.analysis.progress import Progress
from sensched.analysis.scoring.results import AGENT, OPTIMAL
from sensched.checks import InputError, blame, call, flag
from sensched.problem.scenario import Scenario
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
from sensched.scheduling.protocol import Checked, Policy
from sensched.targets import TARGET, instantiate
from sensched.tasks.baseline_record import Baseline
from sensched.tasks.repeating_tables import PERIODIC, repeating_tables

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
RESERVED = (*BUILT_IN, OPTIMAL, PERIODIC, AGENT)
# Programs that are older than these baselines may give their names to policies of their own.
REPLACEABLE = ("cost_to_go", "last_value")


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
            return call("its settings", repeating_tables, scenario, progress, **options)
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
