"""What a file cannot express is refused before it is saved."""

from dataclasses import dataclass

import numpy as np
import pytest

from sensched import Age, GilbertElliott, InputError, Loop, Process, Radio, Scenario, load_scenario
from sensched import save_scenario as save
from sensched.problem.sources.age import AgeTable
from sensched.problem.sources.protocol import Source
from sensched.storage import round_trip
from sensched.storage.round_trip import check_storable

PLANT = {"A": 1.1, "C": 1, "W": 1, "V": 1}
LOOP = PLANT | {"B": 1, "Q": 1, "R": 1}


class Weighted(Process):
    @property
    def error_weight(self):
        return 30 * np.eye(1)


class Drifting(Process):
    def predict(self, state, command=None):
        return self.A @ state + 1


class Saturated(Loop):
    def command(self, estimate):
        return super().command(estimate).clip(-1, 1)


class Detuned(Loop):
    def __post_init__(self):
        super().__post_init__()
        object.__setattr__(self, "feedback", self.feedback / 2)


class LateJump(Age):
    def log_rises(self, start, step, count):
        return super().log_rises(start, step, count) + (start + step * np.arange(count) == 77_777)


class Linear(Source):
    """Costs its age."""

    name = ""
    weight = 1.0
    floor = 1.0
    spectral_radius = 1.0
    cost_name = "age cost"

    def log_rises(self, start, step, count):
        return np.full(count, np.log(step))


class DescribedLinear(Linear):
    def entry(self):
        return {"cost": "age", "scale": 1}


class HalfDescribedLinear(Linear):
    def entry(self):
        return {"cost": "age"}


class Capped(DescribedLinear):
    def log_rises(self, start, step, count):
        costs = np.minimum(start + step * np.arange(count + 1), 100_000)
        return np.log(np.maximum(np.diff(costs), 1e-300))


@pytest.mark.parametrize(
    ("process", "lost"),
    [
        (Weighted(**PLANT), "plain Process, and lose its own error_weight, floor"),
        (Drifting(**PLANT), "its own predict"),
        (Saturated(**LOOP), "plain Loop, and lose its own command"),
        (Detuned(**LOOP), "feedback"),
        (LateJump(), "its own costs"),
        (Capped(), "its own costs"),
        (Linear(), "all of it would be lost"),
        (HalfDescribedLinear(), "all of it would be lost"),
    ],
)
def test_a_process_that_would_change_is_not_saved(process, lost, tmp_path):
    scenario = Scenario([Age(), process], GilbertElliott(0.1, 0.8))
    message = f"process 1 .*{type(process).__name__}.*{lost}.*without a folder.*Age.from_function"
    with pytest.raises(InputError, match=message):
        save(scenario, tmp_path / "scenario.json")
    assert not (tmp_path / "scenario.json").exists()


def test_a_radio_with_rules_of_its_own_is_refused():
    class Dearer(Radio):
        def prices(self, sensors):
            return 2 * super().prices(sensors)

    with pytest.raises(InputError, match=r"the radio .*Dearer.*its own prices"):
        check_storable([Age()], Dearer(price=1))


def test_classes_that_change_nothing_are_saved(tmp_path):
    class Walk(Process):
        def __init__(self, noise):
            super().__init__(1, 1, noise, 1, name="walk")

    @dataclass(frozen=True, eq=False, kw_only=True)
    class Placed(Loop):
        room: str = "cellar"

    class Table(AgeTable):
        pass

    class Priced(Radio):
        def __init__(self):
            super().__init__(price=2)

    processes = [Walk(3), Placed(**LOOP), Table(np.arange(1, 9)), DescribedLinear()]
    save(Scenario(processes, GilbertElliott(0.1, 0.8), Priced()), tmp_path / "scenario.json")
    loaded = load_scenario(tmp_path / "scenario.json")
    assert [one.floor for one in loaded.processes] == pytest.approx([one.floor for one in processes])
    assert loaded.radio.price == 2


def test_our_own_classes_are_not_solved_again(monkeypatch):
    monkeypatch.setattr(round_trip, "restore_source", None)
    check_storable([Process(**PLANT), Loop(**LOOP), Age(), Age.from_function(np.sqrt)], Radio())
