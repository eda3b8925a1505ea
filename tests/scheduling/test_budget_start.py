"""Under a budget, a scheduler starts with hardly any credit. It must not keep quiet until it has saved up."""

import numpy as np
import pytest
from helpers import scalar

import sensched
from sensched import GilbertElliott, Radio, Scenario, Sensor, SharedProcess
from sensched.problem.channels.protocol import Layout
from sensched.scheduling.rollouts import play

PROCESSES = {
    "raw": [scalar(pole, sends="measurements") for pole in (1.05, 0.9, 0.5)],
    "shared": [SharedProcess(0.9, 1, [Sensor(1, 1), Sensor(1, 3)]), scalar(1.05)],
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", PROCESSES)
def test_the_first_slots_use_most_of_the_allowance_and_later_ones_all(kind):
    scenario = Scenario(PROCESSES[kind], GilbertElliott([0.1, 0.3], [0.8, 0.6]), Radio(budget=0.5))
    run = sensched.train(scenario, episodes=1, episode_slots=400, sounding_slots=0, validation={"every": 0})
    slots = play(scenario, run.policy, Layout(scenario.channels, 8, 0, 800), 0)
    sends = np.array([(action >= 0).sum(1).mean() for _, action, _, _ in slots])
    assert sends[:25].mean() > 0.7 * 1.5
    assert sends[600:].mean() == pytest.approx(1.5, rel=0.03)


def test_a_gateway_that_restarts_while_it_saves_goes_on_as_it_would_have():
    scenario = Scenario(PROCESSES["raw"], GilbertElliott(0.1, 0.8), Radio(budget=0.2))
    sensched.train(scenario, episodes=1, episode_slots=40).save("scheduler.npz")

    def schedules(gateway):
        made = []
        for _ in range(60):
            made.append(gateway.schedule())
            gateway.observe([True])
        return made

    unbroken = sensched.load_scheduler("scheduler.npz")
    schedules(unbroken)
    unbroken.save_state("state.npz")
    restarted = sensched.load_scheduler("scheduler.npz")
    restarted.restore_state("state.npz")
    assert schedules(restarted) == schedules(unbroken)
