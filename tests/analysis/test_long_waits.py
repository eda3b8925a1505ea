"""The optimum and the relaxation where sensors wait for hundreds of slots."""

import numpy as np
import pytest
from helpers import observation, scalar

from sensched import Age, GilbertElliott, Radio, Scenario
from sensched.analysis.bounds.best import lower_bounds
from sensched.analysis.bounds.relaxation import relaxation_bound
from sensched.analysis.optimum.policy import NoOptimum, Optimum

CHANNEL = GilbertElliott(0.2, 0.8)


def best_threshold(price, success=0.8):
    """The least cost of a random walk that sends once it has waited some time, and that time."""
    waits = np.arange(100_000.0)
    slots = waits + 1 / success
    squares = slots**2 + (1 - success) / success**2
    costs = scalar(1).floor + ((squares - slots) / 2 + price / success) / slots
    return costs.min(), costs.argmin()


@pytest.mark.slow
def test_the_optimum_waits_as_long_as_a_high_price_demands():
    cost, wait = best_threshold(1e5)
    optimum = Optimum(Scenario([scalar(1)], CHANNEL, Radio(price=1e5)))
    assert optimum.converged
    assert optimum.lower_bound == pytest.approx(cost, rel=1e-6)
    assert optimum.act(observation([wait - 2], [True])).item() == -1
    assert optimum.act(observation([wait + 2], [True])).item() == 0


@pytest.mark.parametrize("price", [1e5, 1e7, 1e9])
def test_the_relaxation_reaches_long_waits(price):
    scenario = Scenario([scalar(1)], CHANNEL, Radio(price=price))
    assert relaxation_bound(scenario.knowledge, CHANNEL) == pytest.approx(best_threshold(price)[0], rel=1e-5)


@pytest.mark.parametrize(
    ("scenario", "cost"),
    [
        (Scenario([scalar(0.995)], CHANNEL, Radio(price=1e7)), 1 / (1 - 0.995**2)),
        (Scenario([Age()], GilbertElliott(0.99, 0.01)), 100),
        # It sends in the last slots before the deadline, and 1.25 tries are needed in about 597 slots.
        (Scenario([lambda age: 100 * (age > 600)], CHANNEL, Radio(price=10)), 12.5 / 597),
    ],
)
def test_both_bounds_see_costs_that_come_late(scenario, cost):
    bounds = lower_bounds(scenario, Optimum(scenario))
    assert bounds.values["optimum"] == pytest.approx(cost, rel=0.005)
    assert bounds.values["relaxation"] == pytest.approx(bounds.values["optimum"], rel=1e-4)


def test_waits_beyond_the_caps_are_refused():
    with pytest.raises(NoOptimum, match="waits are too long"):
        Optimum(Scenario([scalar(1)] * 2, CHANNEL, Radio(price=1e5)), max_states=2000)


def test_a_tail_that_the_caps_cannot_hold_is_noted():
    scenario = Scenario([scalar(1.3)], GilbertElliott(0.55, 0.45))
    assert "is loose" in lower_bounds(scenario, Optimum(scenario)).notes[0]
