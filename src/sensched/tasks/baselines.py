"""Builds the policies that the config group `baseline` names, and saves the periodic ones into a run."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sensched import atomic
from sensched.analysis.exact_costs import exact_cost, exact_schedule_cost
from sensched.analysis.periodic.search import best_schedule
from sensched.analysis.periodic.slotframes import best_slotframe
from sensched.analysis.progress import Progress
from sensched.analysis.scoring.results import AGENT, OPTIMAL, Results
from sensched.checks import InputError, blame, call, flag, listed, some
from sensched.problem.channels.survey import Survey
from sensched.problem.radio import IDLE
from sensched.problem.scenario import Scenario
from sensched.problem.slotframe import Slotframe, node_ids
from sensched.readers.periodic_schedules import read_table, table_records
from sensched.readers.tsch import TSCH_FORMAT, is_slotframe_file, read_slotframe
from sensched.report.contiki import contiki_source
from sensched.report.formats import as_csv
from sensched.scheduling.baselines.blind import (
    GreedyCovariance,
    GreedyHoldingTime,
    LastValue,
    Random,
    RoundRobin,
)
from sensched.scheduling.baselines.cost_to_go import CostToGo
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.baselines.largest_error import LargestError, shows_errors
from sensched.scheduling.baselines.myopic import LongestWait, Myopic
from sensched.scheduling.baselines.periodic import Periodic, SlotframePolicy
from sensched.scheduling.protocol import Checked, Policy
from sensched.storage.versions import write_json
from sensched.targets import TARGET, instantiate
from sensched.triggers.findings import ON_CHANGE

log = logging.getLogger(__name__)

PERIODIC = "periodic"
FITTED_LAW_NOTE = "The repeating table was chosen for estimates on the two-state law that fits training."
MEAN_LINKS_NOTE = "The repeating table was chosen by the mean chance of each link, and need not be the best."
ROUNDS_NOTE = "A table's exact cost is the mean of its long-run costs in the scored rounds."
# With a lower delivery ratio from the gateway, a node hears under one of Contiki-NG's beacons in 20 minutes.
MIN_DOWNLINK = 0.01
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
    "largest_error": LargestError,
}
# With `optional: true`, these run only on the problems that they were made for.
SUITS: dict[str, Callable[[Scenario], bool]] = {
    "index": lambda scenario: scenario.knowledge.one_sensor_each,
    "longest_wait": lambda scenario: scenario.knowledge.per_link,
    "myopic": lambda scenario: scenario.knowledge.raw,
    "cost_to_go": lambda scenario: not scenario.knowledge.one_sensor_each,
    "last_value": lambda scenario: scenario.recording is not None,
    "largest_error": lambda scenario: shows_errors(scenario.knowledge),
}
RESERVED = (*BUILT_IN, OPTIMAL, PERIODIC, AGENT, ON_CHANGE)
# Programs that are older than these baselines may give their names to policies of their own.
REPLACEABLE = ("cost_to_go", "last_value", "largest_error", ON_CHANGE)


@dataclass(frozen=True)
class Baseline:
    """A policy to compare with, and what is known of it without a simulation."""

    policy: Policy
    exact_cost: float | None = None
    note: str | None = None
    schedule: dict[str, Any] = field(default_factory=dict)
    """For a periodic schedule, the field of `Score` that holds it: `table` or `slotframe`."""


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
    if name == ON_CHANGE:
        if options:
            raise InputError(f"{setting} has no setting {next(iter(options))}")
        if scenario.recording is None and not optional:
            raise InputError(f"{setting} needs recorded values: use system=recording")
        # It is no schedule, and takes its traffic from the others. The scoreboard adds it.
        return {}
    if optional and name in SUITS and not SUITS[name](scenario):
        return {}
    with blame(setting):
        if name == PERIODIC:
            return call("its settings", periodic_baselines, scenario, progress, **options)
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


def periodic_baselines(
    scenario: Scenario, progress: Progress, /, length: Any = None, table: Any = None, slotframe: Any = None
) -> dict[str, Baseline]:
    """The user's schedule, or else the best one of each length. Under hopping that is a TSCH slotframe."""
    hops = scenario.knowledge.hops
    if table is not None and (length is not None or slotframe is not None):
        raise InputError(f"give its {'slotframe' if length is None else 'length'} or its table, not both")
    if table is not None:
        return {PERIODIC: _users_schedule(scenario, table)}
    if hops is not None and length is not None:
        raise InputError(
            "under hopping a periodic schedule is counted in timeslots: give its slotframe, not its length"
        )
    in_timeslots = hops is not None or slotframe is not None
    lengths = listed(slotframe if in_timeslots else length)
    names = [f"{PERIODIC}_{one}" for one in lengths] if len(lengths) > 1 else [PERIODIC]
    search = _searched_slotframe if in_timeslots else _searched_rows
    return {name: search(scenario, one, progress) for name, one in zip(names, lengths)}


def save_schedules(folder: Path, scenario: Scenario, results: Results) -> None:
    """Write each periodic schedule as NAME.csv, and the cheapest slotframe for a TSCH stack."""
    knowledge = scenario.knowledge
    for name, score in results.policies.items():
        if score.table is not None:
            records = table_records(score.table, knowledge, scenario.call_labels())
            atomic.write_text(folder / f"{name}.csv", as_csv(records))
    scores = [score.best_known() for score in results.policies.values() if score.slotframe is not None]
    if scores and knowledge.hops is not None:
        schedule = min(scores, key=lambda score: (score.diverges, score.average_cost)).slotframe or {}
        write_json(folder / "tsch.json", TSCH_FORMAT, schedule)
        source = contiki_source(schedule, node_ids(knowledge), knowledge.hops.sequence)
        atomic.write_text(folder / "tsch_schedule.c", source)


def _users_schedule(scenario: Scenario, source: Any) -> Baseline:
    if is_slotframe_file(source):
        return _of_slotframe(scenario, read_slotframe(source, scenario.knowledge), None)
    return _of_rows(scenario, read_table(source, scenario.knowledge, scenario.call_labels()), None)


def _searched_rows(scenario: Scenario, length: Any, progress: Progress) -> Baseline:
    is_fitted = len(scenario.training_channels.laws()) != 1
    return _of_rows(scenario, best_schedule(scenario, length, progress), _note_on_search(scenario, is_fitted))


def _searched_slotframe(scenario: Scenario, length: Any, progress: Progress) -> Baseline:
    note = _note_on_search(scenario, is_fitted=not scenario.training_channels.laws())
    return _of_slotframe(scenario, best_slotframe(scenario, length, progress), note)


def _note_on_search(scenario: Scenario, is_fitted: bool) -> str | None:
    if not scenario.knowledge.one_sensor_each:
        return MEAN_LINKS_NOTE
    return FITTED_LAW_NOTE if scenario.knowledge.raw or is_fitted else None


def _of_rows(scenario: Scenario, rows: Any, note: str | None) -> Baseline:
    policy = Periodic(scenario.knowledge, rows)
    return Baseline(policy, exact_schedule_cost(scenario, policy), note, {"table": rows.tolist()})


def _of_slotframe(scenario: Scenario, slotframe: Slotframe, note: str | None) -> Baseline:
    policy = SlotframePolicy(scenario.knowledge, slotframe)
    _warn_of_missed_channels(slotframe)
    _warn_of_missing_downlinks(scenario, slotframe)
    exact = exact_schedule_cost(scenario, policy)
    if exact is not None and len(scenario.channels.laws()) > 1:
        note = " ".join(filter(None, [note, ROUNDS_NOTE]))
    return Baseline(policy, exact, note, {"slotframe": slotframe.entry(scenario.knowledge)})


def _warn_of_missed_channels(slotframe: Slotframe) -> None:
    length = len(slotframe.sensors)
    hops = len(slotframe.hops.sequence)
    common = math.gcd(length, hops)
    if common > 1:
        coprime = next(longer for longer in range(length, length + hops + 1) if math.gcd(longer, hops) == 1)
        log.warning(
            "a cell of this slotframe does not visit every channel, but only %d of the %d hops: the lengths "
            "%d and %d are not coprime. With baseline.periodic.slotframe=%d each cell visits all",
            *(hops // common, hops, length, hops, coprime),
        )


def _warn_of_missing_downlinks(scenario: Scenario, slotframe: Slotframe) -> None:
    """A node joins by the gateway's beacons, which use the channels that the shared cell visits."""
    survey = scenario.channels
    if not isinstance(survey, Survey) or survey.downlink is None:
        return
    sequence = slotframe.hops.sequence
    beacon_channels = list(sequence[:: math.gcd(len(slotframe.sensors), len(sequence))])
    heard = survey.downlink[:, beacon_channels].mean(1)
    senders = np.unique(slotframe.sensors[slotframe.sensors != IDLE])
    nodes = [f"node {survey.nodes[sensor]}" for sensor in senders if heard[sensor] < MIN_DOWNLINK]
    if nodes:
        log.warning(
            "this slotframe gives cells to %s, which cannot join the gateway directly: under %s of its "
            "packets arrive there on the beacons' channels (%s). Change radio.hopping, or pick other nodes "
            "with channel.sensors",
            some(nodes),
            f"{MIN_DOWNLINK:.0%}",
            ", ".join(survey.names[channel] for channel in dict.fromkeys(beacon_channels)),
        )
