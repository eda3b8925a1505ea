"""Warns before a run whose cost may have no bound."""

import logging
from typing import Any

import numpy as np

from sensched.analysis.stability import meets_paper_condition, stability, verdict
from sensched.checks import some
from sensched.problem.channels.fitting import nearest_law
from sensched.problem.scenario import Scenario

log = logging.getLogger(__name__)


def warn_if_unstable(scenario: Scenario) -> None:
    knowledge, laws, budgeted = (
        scenario.knowledge,
        scenario.channels.laws(),
        scenario.radio.budget is not None,
    )
    radius = knowledge.spectral_radii.max()
    if radius < 1 - 1e-6 or not (laws or budgeted):
        return
    if laws and laws[0].shared and scenario.radio.plain:
        if not meets_paper_condition(radius, laws[0]):
            _warn_of_papers_condition(stability(radius, laws[0]))
        return
    test = verdict(knowledge, laws or [nearest_law(scenario.channels)])
    sure = test.unbounded if laws else test.unbounded[:0]
    unsure = np.setdiff1d(np.union1d(test.unbounded, test.doubtful), sure)
    doubt = "radio.budget is too small to be sure of keeping" if budgeted else "no link is sure to keep"
    for sensors, cause in ((sure, "no scheduler can keep"), (unsure, doubt)):
        if len(sensors):
            log.warning("%s these bounded: %s", cause, some([knowledge.names[one] for one in sensors]))


def _warn_of_papers_condition(test: Any) -> None:
    outcome = {
        True: "it passes the exact test, so a good scheduler still has a finite cost",
        False: "it fails the exact test too, so no scheduler has a finite cost",
        None: "there are too many channels for the exact test",
    }[test.stable]
    log.warning(
        "the scenario fails the paper's stability condition (%.3g >= 1); %s", 1 - test.paper_margin, outcome
    )
