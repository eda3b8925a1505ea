"""Learning a link that is used only now and then."""

import numpy as np
import pytest
from helpers import observation, scalar

from sensched import GilbertElliott, Knowledge, Radio
from sensched.agents.link_probing import LinkProbing
from sensched.problem.radio import IDLE
from sensched.scheduling.failed_sensors import FailureDetector
from sensched.scheduling.forecasts.choice import gap_aware_forecaster
from sensched.scheduling.forecasts.protocol import long_run_chances

SEEN = observation([0], [0])


def test_a_link_that_is_left_alone_after_each_loss_shows_its_true_mean_and_memory():
    channel = GilbertElliott(0.05, 0.05)
    forecaster = gap_aware_forecaster(Knowledge([scalar(1)], 1, radio=Radio(price=1)))
    rng = np.random.default_rng(0)
    works = np.ones((1, 1), bool)
    pause = 0
    outcomes = []
    for _ in range(6000):
        works, _ = channel.step(works, None, rng)
        sends = pause == 0
        forecaster.update(SEEN, np.array([[0 if sends else IDLE]]), works & sends)
        if sends:
            outcomes.append(works.item())
        pause = (0 if works.item() else 8) if sends else pause - 1
    after = forecaster.next_link_chances().ravel()
    assert np.mean(outcomes) > 0.85
    assert long_run_chances(after) == pytest.approx(0.5, abs=0.1)
    assert after == pytest.approx([0.05, 0.95], abs=0.03)


def test_probing_tries_each_channel_whatever_the_price_and_then_ends():
    probing = LinkProbing(Knowledge([scalar(1)], 2, radio=Radio(price=1e6)), slots=50)
    uses = np.zeros(2)
    while probing.under_way:
        action = probing.choose(observation([0], [0, 0]), np.zeros((1, 1)), np.log([[1e6]]))
        probing.observe(action, (action != IDLE) & [False, True])
        uses += action[0] != IDLE
    assert uses.sum() == 50
    assert 2 < uses[0] < uses[1]


def test_channels_that_every_slot_shows_are_not_probed():
    assert not LinkProbing(Knowledge([scalar(1)] * 2, 1), slots=50).under_way


@pytest.mark.parametrize(("usual", "suspected"), [(0.9, True), (0.02, False)])
def test_a_hundred_losses_raise_suspicion_only_where_packets_usually_arrive(usual, suspected):
    detector = FailureDetector(sensors=2, channels=1)
    detector.expect(usual)
    for _ in range(100):
        detector.observe(np.array([[0]]), np.array([[False]]), np.array([[0.02]]))
    assert detector.has_suspects == suspected
