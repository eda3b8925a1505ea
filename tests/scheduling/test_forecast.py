import copy

import numpy as np
import pytest
from helpers import observation, scalar, shared_data

from sensched import GilbertElliott, Knowledge, Observation, read_log
from sensched.readers.logs.log_file import common_slots
from sensched.scheduling.forecasts.choice import adaptive_forecaster, counting_forecaster
from sensched.scheduling.forecasts.levels import LevelCounts
from sensched.scheduling.forecasts.mixture import HistoryMixture
from sensched.scheduling.forecasts.protocol import repeated


def follow(forecaster, outcomes):
    seen, forecasts = Observation(None, outcomes[:1]), []
    for acks in outcomes[:, None]:
        forecasts.append(forecaster.link_chances(seen)[0, 0])
        forecaster.update(seen, None, acks)
        seen = Observation(None, acks)
    return np.array(forecasts)


def draw(channels, slots):
    rng = np.random.default_rng(0)
    state = np.ones((1, channels.count), bool)
    return np.concatenate([state := channels.step(state, None, rng)[0] for _ in range(slots)])


@pytest.mark.parametrize("choose", [counting_forecaster, adaptive_forecaster])
@pytest.mark.parametrize(("kind", "rows"), [({}, 1), ({"per_link": True}, 3), ({"levels": 2}, 3)])
def test_every_forecast_has_one_shape(choose, kind, rows):
    forecaster = choose(Knowledge([scalar(1)] * 3, 2, **kind))
    forecaster.state = repeated(forecaster.state, 5)
    seen = Observation(np.zeros((5, 3), int), np.ones((5, 2), bool), np.zeros((5, 3, 2), int))
    assert forecaster.link_chances(seen).shape == (5, rows, 2)


def test_it_finds_a_markov_channel_and_follows_a_change():
    forecaster = HistoryMixture(2)
    for channels, slots, error in [
        (GilbertElliott([0.1, 0.7], [0.6, 0.2]), 8000, 0.02),
        (GilbertElliott([0.7, 0.1], [0.2, 0.6]), 1000, 0.05),
    ]:
        outcomes = draw(channels, slots)
        misses = follow(forecaster, outcomes)[1:] - channels.chances(outcomes[:-1])
        assert np.abs(misses[-300:]).mean() < error


def test_it_learns_a_pattern_that_two_states_miss_and_looks_ahead_on_it():
    forecaster, outcomes = HistoryMixture(1), np.tile([True, True, False, False], 500)[:, None]
    assert np.abs(follow(forecaster, outcomes) - outcomes)[-100:].max() < 0.1
    for ack in (0, 1):
        later = copy.deepcopy(forecaster)
        later.update(observation([0], [0]), None, np.array([[ack]], bool))
        assert forecaster.chances_after()[ack] == pytest.approx(
            later.link_chances(observation([0], [ack]))[:, 0], abs=0.02
        )


def test_levels_are_counted_where_they_were_used():
    forecaster, seen = LevelCounts(3), observation([0, 0], [1], np.array([[[2], [1]]]))
    for _ in range(30):
        forecaster.update(seen, np.array([[1]]), np.array([[False]]))
    assert forecaster.link_chances(seen).ravel() == pytest.approx([1, 10 / 40])


def test_log_loss_on_real_links():
    links = read_log(shared_data("saint_eynard_links.csv"), ["gw_93ddec05", "gw_02070479", "gw_141b05c2"])
    outcomes = common_slots(links)
    chances = follow(HistoryMixture(3), outcomes)
    assert -np.log(np.where(outcomes, chances, 1 - chances))[int(0.7 * len(outcomes)) :].mean() < 0.46
