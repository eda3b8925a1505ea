"""An analysis is refused on every variant that it has not declared, also on those that nobody has written."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import scalar

from sensched import GilbertElliott, InputError, Radio, Scenario, Sensor, SharedProcess, Trace, analyze
from sensched.analysis.assumptions import OPTIMUM, STABILITY, variants
from sensched.analysis.bounds.best import lower_bounds
from sensched.analysis.bounds.relaxation import history_bound, relaxation_bound
from sensched.analysis.exact_costs import exact_cost, exact_schedule_cost
from sensched.analysis.optimum.policy import NoOptimum, Optimum
from sensched.analysis.periodic.search import best_schedule
from sensched.analysis.stability import verdict
from sensched.scheduling.baselines.periodic import Periodic
from sensched.tasks.stability_warnings import warn_if_unstable

CHANNEL = GilbertElliott(0.2, 0.7)


@dataclass(frozen=True, eq=False)
class LateRadio(Radio):
    lateness: int = 0


def late(slots, channels=CHANNEL, a=1.1):
    return Scenario([scalar(a), scalar(0.5)], channels, LateRadio(lateness=slots))


NEW_VARIANTS = {
    "radio.lateness": late(1),
    "several sensors on one process": Scenario(SharedProcess(1.1, 1, 2 * [Sensor(1, 1)]), CHANNEL),
}


@pytest.mark.parametrize("variant", NEW_VARIANTS)
def test_a_new_variant_is_refused_by_name(variant):
    scenario = NEW_VARIANTS[variant]
    with pytest.raises(NoOptimum, match=f"the exact optimum does not cover {variant}|raw measurements"):
        Optimum(scenario)
    with pytest.raises(InputError, match=f"the stability test does not cover {variant}"):
        verdict(scenario.knowledge, [CHANNEL])
    with pytest.raises(InputError, match=f"the relaxation does not cover {variant}"):
        relaxation_bound(scenario.knowledge, CHANNEL)


@pytest.mark.parametrize("variant", NEW_VARIANTS)
def test_a_new_variant_gets_no_figure(variant):
    scenario = NEW_VARIANTS[variant]
    assert exact_cost(scenario, "round_robin") is None
    assert exact_schedule_cost(scenario, Periodic(scenario.knowledge, np.array([[0], [1]]))) is None
    assert history_bound(scenario.knowledge, CHANNEL) is None


def test_a_variant_that_no_analysis_knows_gets_no_schedule_and_no_verdict():
    with pytest.raises(
        InputError, match=r"the search for a periodic schedule does not cover radio\.lateness"
    ):
        best_schedule(late(1))
    analysis = analyze(late(1))
    assert (analysis["stable"], analysis["lower_bound"]) == (None, None)
    assert "does not cover radio.lateness" in " ".join(repr(analysis).split())


def test_a_new_variant_gets_no_statistics_of_a_log():
    log = Trace(np.random.default_rng(0).random((400, 1)) < 0.8, ("link",))
    assert "links" in analyze(late(0, log)).findings
    refused = analyze(late(1, log))
    assert "links" not in refused.findings
    assert "radio.lateness" in refused["notes"][-1]


def test_a_new_variant_gets_no_verdict_in_a_warning(caplog):
    warn_if_unstable(late(1, a=3))
    assert not caplog.text
    warn_if_unstable(late(0, a=3))
    assert "no scheduler has a finite cost" in caplog.text


def test_a_setting_is_a_variant_unless_it_has_its_default():
    assert variants(late(0).knowledge, [CHANNEL]) == []
    free = Scenario([scalar(1)], CHANNEL, Radio(price=0, repeat=True))
    assert variants(free.knowledge, [CHANNEL]) == ["radio.price", "radio.repeat"]


def test_each_analysis_declares_a_variant_for_itself(monkeypatch):
    for assumptions in (STABILITY, OPTIMUM):
        monkeypatch.setitem(vars(assumptions), "handles", {"radio.lateness"})
    scenario = late(1)
    bounds = lower_bounds(scenario, Optimum(scenario))
    assert list(bounds.values) == ["optimum"]
    assert "the relaxation does not cover radio.lateness" in bounds.notes[0]
