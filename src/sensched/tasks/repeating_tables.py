"""The baseline `periodic`: searches for repeating tables or reads them, and writes them into a run."""

import logging
import math
from pathlib import Path
from typing import Any

from sensched import atomic
from sensched.analysis.exact_costs import exact_table_cost
from sensched.analysis.periodic.search import best_table
from sensched.analysis.periodic.slotframes import best_slotframe
from sensched.analysis.progress import Progress
from sensched.analysis.scoring.results import Results
from sensched.checks import InputError, listed
from sensched.problem.scenario import Scenario
from sensched.problem.slotframe import Slotframe, node_ids
from sensched.readers.repeating_tables import read_table, table_records
from sensched.readers.tsch import TSCH_FORMAT, is_slotframe_file, read_slotframe
from sensched.report.contiki import contiki_source
from sensched.report.formats import as_csv
from sensched.scheduling.baselines.periodic import Periodic, SlotframePolicy
from sensched.storage.versions import write_json
from sensched.tasks.baseline_record import Baseline

log = logging.getLogger(__name__)

PERIODIC = "periodic"
APPROXIMATE_TABLE = "The repeating table was chosen for estimates on the two-state law that fits training."
SHARED_TABLE = "The repeating table was chosen by the mean chance of each link, and need not be the best."
BY_ROUNDS = "A table's exact cost is the mean of its long-run costs in the scored rounds."


def repeating_tables(
    scenario: Scenario, progress: Progress, /, length: Any = None, table: Any = None, slotframe: Any = None
) -> dict[str, Baseline]:
    """The user's table, or else the best one of each length. Under hopping that is a TSCH slotframe."""
    hops = scenario.knowledge.hops
    if table is not None and (length is not None or slotframe is not None):
        raise InputError(f"give its {'slotframe' if length is None else 'length'} or its table, not both")
    if table is not None:
        return {PERIODIC: _users_table(scenario, table)}
    if hops is not None and length is not None:
        raise InputError("under hopping a table is counted in timeslots: give its slotframe, not its length")
    in_timeslots = hops is not None or slotframe is not None
    lengths = listed(slotframe if in_timeslots else length)
    names = [f"{PERIODIC}_{one}" for one in lengths] if len(lengths) > 1 else [PERIODIC]
    search = _searched_slotframe if in_timeslots else _searched_table
    return {name: search(scenario, one, progress) for name, one in zip(names, lengths)}


def save_repeating_tables(folder: Path, scenario: Scenario, results: Results) -> None:
    """Write each repeating table as NAME.csv, and the cheapest slotframe for a TSCH stack."""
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


def _users_table(scenario: Scenario, source: Any) -> Baseline:
    if is_slotframe_file(source):
        return _of_slotframe(scenario, read_slotframe(source, scenario.knowledge), None)
    return _of_rows(scenario, read_table(source, scenario.knowledge, scenario.call_labels()), None)


def _searched_table(scenario: Scenario, length: Any, progress: Progress) -> Baseline:
    is_fitted = len(scenario.training_channels.laws()) != 1
    return _of_rows(scenario, best_table(scenario, length, progress), _note_on_search(scenario, is_fitted))


def _searched_slotframe(scenario: Scenario, length: Any, progress: Progress) -> Baseline:
    note = _note_on_search(scenario, is_fitted=not scenario.training_channels.laws())
    return _of_slotframe(scenario, best_slotframe(scenario, length, progress), note)


def _note_on_search(scenario: Scenario, is_fitted: bool) -> str | None:
    if not scenario.knowledge.one_sensor_each:
        return SHARED_TABLE
    return APPROXIMATE_TABLE if scenario.knowledge.raw or is_fitted else None


def _of_rows(scenario: Scenario, rows: Any, note: str | None) -> Baseline:
    policy = Periodic(scenario.knowledge, rows)
    return Baseline(policy, exact_table_cost(scenario, policy), rows.tolist(), note)


def _of_slotframe(scenario: Scenario, slotframe: Slotframe, note: str | None) -> Baseline:
    policy = SlotframePolicy(scenario.knowledge, slotframe)
    _warn_of_missed_channels(slotframe)
    exact = exact_table_cost(scenario, policy)
    if exact is not None and len(scenario.channels.laws()) > 1:
        note = " ".join(filter(None, [note, BY_ROUNDS]))
    return Baseline(policy, exact, None, note, slotframe.entry(scenario.knowledge))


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
