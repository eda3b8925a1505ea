"""Warns before a run whose cost may have no bound."""

import logging
from collections.abc import Sequence

import numpy as np

from sensched.analysis.assumptions import BLACKOUT_TEST, STABILITY
from sensched.analysis.stability import (
    meets_paper_condition,
    stability,
    starved_by_budget,
    unbounded_processes,
    verdict,
)
from sensched.checks import some
from sensched.problem.channels.fitting import nearest_law
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario

log = logging.getLogger(__name__)

BUDGET_WARNING = "radio.budget is too small to be sure of keeping"
LINK_WARNING = "no link is sure to keep"


def warn_if_unstable(scenario: Scenario) -> None:
    """Log a warning if the stability test applies to `scenario`, and does not show it to be stable."""
    knowledge = scenario.knowledge
    radius = max(process.spectral_radius for process in knowledge.processes)
    if radius < 1:
        return
    laws = scenario.channels.laws()
    if not knowledge.one_sensor_each:
        _warn_of_blackouts(knowledge, laws)
        return
    if not laws and knowledge.radio.budgeted:
        _warn_by_fitted_law(knowledge, nearest_law(scenario.channels))
    if not STABILITY.hold(knowledge, laws):
        return
    if laws[0].shared and knowledge.radio.is_papers:
        _warn_by_paper_condition(radius, laws[0])
        return
    test = verdict(knowledge, laws)
    starved = starved_by_budget(knowledge, laws)
    _name_sensors(knowledge, np.setdiff1d(test.unbounded, starved), "no scheduler can keep")
    _name_sensors(knowledge, starved, "radio.budget is too small to keep")
    _name_sensors(knowledge, test.doubtful, BUDGET_WARNING if knowledge.radio.budgeted else LINK_WARNING)


def _warn_of_blackouts(knowledge: Knowledge, laws: Sequence[TwoState]) -> None:
    if BLACKOUT_TEST.hold(knowledge, laws) and (unbounded := unbounded_processes(knowledge, laws)):
        log.warning("no scheduler can keep these bounded: %s", some(unbounded))


def _warn_by_fitted_law(knowledge: Knowledge, fitted: TwoState) -> None:
    """A small budget is a danger on any channels. A fitted law shows a risk, but proves nothing."""
    if STABILITY.hold(knowledge, [fitted]):
        test = verdict(knowledge, [fitted])
        _name_sensors(knowledge, np.union1d(test.unbounded, test.doubtful), BUDGET_WARNING)


def _warn_by_paper_condition(radius: float, law: TwoState) -> None:
    if meets_paper_condition(radius, law):
        return
    test = stability(radius, law)
    outcomes = {
        True: "it passes the exact test, so a good scheduler still has a finite cost",
        False: "it fails the exact test too, so no scheduler has a finite cost",
        None: "there are too many channels for the exact test",
    }
    log.warning(
        "the scenario fails the paper's stability condition (%.3g >= 1); %s",
        1 - test.paper_margin,
        outcomes[test.stable],
    )


def _name_sensors(knowledge: Knowledge, sensors: np.ndarray, cause: str) -> None:
    if sensors.size:
        names = knowledge.names
        log.warning("%s these bounded: %s", cause, some([names[sensor] for sensor in sensors]))
