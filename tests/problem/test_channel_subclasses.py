import numpy as np
import pytest
from helpers import scalar

from sensched import (
    Channels,
    Fading,
    GilbertElliott,
    HiddenMarkov,
    InputError,
    Links,
    Scenario,
    Survey,
    Trace,
    compare,
)
from sensched.problem.channels.fitting import nearest_law
from sensched.problem.simulator import Simulator

MODELS = [
    (GilbertElliott, [0, 1]),
    (Links, [[[0]], [[1]]]),
    (HiddenMarkov, [[[[1]]], [[0]]]),
    (Fading, [np.full((1, 1, 1, 2), 0.5), [0, 0]]),
]
RECORDINGS = [(Trace, [np.ones((10, 1), bool), ("a",)]), (Survey, [np.ones((10, 1, 1)), ("1",), ("a",)])]


class Jamming:
    def step(self, state, action, rng):
        state, acks = super().step(state, action, rng)
        return state, np.zeros_like(acks)


@pytest.mark.parametrize(("parent", "arguments"), MODELS)
def test_another_step_makes_an_own_model(parent, arguments):
    class Jammed(Jamming, parent):
        pass

    scenario = Scenario([scalar(0.5)], Jammed(*arguments))
    channels = scenario.channels
    assert (channels.laws(), channels.chains(), channels.recordings()) == ((), None, {})
    assert channels.test_layout(None, None, 0) is None
    assert channels.entry()["kind"] == "own"
    assert channels.labels() == parent(*arguments).labels()
    assert nearest_law(channels).delivery.max() == 0
    world = Simulator(scenario.knowledge, scenario.training_channels, np.random.default_rng(0))
    world.step(np.array([[0]]))
    assert world.observation.holding_times.tolist() == [[1]]


@pytest.mark.parametrize(("parent", "arguments"), RECORDINGS)
def test_a_recording_with_another_step_must_split_itself(parent, arguments):
    class Jammed(Jamming, parent):
        pass

    with pytest.raises(InputError, match="write its for_training and test_layout"):
        compare(Scenario([scalar(0.5)], Jammed(*arguments)), baselines="round_robin", slots=16)


def test_a_replaced_helper_of_step_makes_an_own_model_too():
    class Worse(GilbertElliott):
        def chances(self, *arguments):
            return super().chances(*arguments) / 2

    assert (Worse(0.1, 0.8).laws(), Worse(0.1, 0.8).entry()["kind"]) == ((), "own")


def test_so_does_another_start_but_what_it_says_of_itself_holds():
    class Late(GilbertElliott):
        def start(self, rollouts, rng, previous):
            return np.zeros((rollouts, 1), bool), np.zeros((rollouts, 1), bool)

        def laws(self):
            return [GilbertElliott(self.p, self.q)]

    assert Late(0.1, 0.8).chains() is None
    assert Late(0.1, 0.8).laws()[0].q.tolist() == [0.8]


def test_a_description_stays_unless_the_step_that_it_describes_is_replaced():
    class Named(GilbertElliott):
        def labels(self):
            return ["mine"]

    class Described(Channels):
        def laws(self):
            return [GilbertElliott(0, 1)]

    class Written(Described):
        def step(self, state, action, rng):
            return state, np.ones(action.shape, bool)

    assert len(Named(0.1, 0.8).laws()) == len(Written().laws()) == 1
