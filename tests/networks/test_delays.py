"""Decisions made ahead, and commands that are lost."""

import itertools

import gymnasium
import numpy as np
import pytest
from helpers import BRIEF, FIELD, SEEDS, random_shared, read, run, scalar, with_radio
from hypothesis import given

import sensched
from sensched import Age, GilbertElliott, InputError, Loop, Process, Radio, RemoteEstimator, Scenario
from sensched.agents.matching.periodic_policy import ScheduleGains, Undelivered
from sensched.analysis.open_loop import schedule_cost
from sensched.analysis.optimum.policy import NoOptimum, Optimum
from sensched.analysis.periodic.search import best_schedule
from sensched.analysis.scoring.evaluation import Plan, evaluate
from sensched.analysis.stability import verdict
from sensched.problem.parts.protocol import Outcome
from sensched.problem.simulator import Simulator, first_observation
from sensched.scheduling.baselines.periodic import Periodic
from sensched.scheduling.pending import expected_log_values, mean_observation
from sensched.storage.scheduler_file import load_policy

PERFECT = GilbertElliott.bernoulli([1.0])
pytestmark = pytest.mark.usefixtures("short_tables")


def simulator_of(scenario, rollouts=1):
    return Simulator(scenario.knowledge, scenario.channels, np.random.default_rng(0), rollouts)


def test_a_decision_is_played_d_slots_later():
    simulator = simulator_of(Scenario([Age(1)] * 3, PERFECT, Radio(delay=2)))
    played = []
    for sensor in (2, 2, 1, 0, 0):
        simulator.step(np.array([[sensor]]))
        played.append(int(simulator.sent[0, 0]))
    assert played == [0, 1, 2, 2, 1]
    assert simulator.observation.pending.tolist() == [[[0], [0]]]
    assert simulator.observation.holding_times.tolist() == [[4, 0, 1]]


def test_a_lost_command_silences_all_copies_and_costs_no_energy():
    radio = Radio(price=1, repeat=True, command_loss=0.25)
    simulator = simulator_of(Scenario([Age(1e-9)], GilbertElliott.bernoulli([1, 1]), radio), 20_000)
    costs = simulator.step(np.zeros((20_000, 2), int))
    first, second = simulator.observation.acks.T
    assert (first == second).all()
    assert first.mean() == pytest.approx(0.75, abs=0.01)
    assert costs.mean() == pytest.approx(1.5)


def test_gymnasium_shows_the_pending_actions():
    env = gymnasium.make(
        "sensched.gym:Scheduling-v0", scenario=Scenario([Age(1)] * 3, PERFECT, Radio(delay=1))
    )
    env.reset(seed=0)
    state, *_ = env.step(2)
    assert state[:3].tolist() == [0, 1, 1]
    assert state[-3:].tolist() == [0, 0, 1]


def outcomes_of(scenario, observation, chances):
    """Each way in which the pending slots can end: its chance, and the observation after it."""
    pipeline = scenario.knowledge.pipeline
    flat = np.ravel(chances)
    for outcomes in itertools.product([False, True], repeat=flat.size):
        state = observation.arrays()
        for acks in np.reshape(outcomes, (len(chances), 1, -1)):
            state = pipeline.advance(state, Outcome.acknowledged(state["pending"][:, 0], acks))
        yield np.where(outcomes, flat, 1 - flat).prod(), pipeline.observation(state)


@given(SEEDS)
def test_worths_are_weighed_over_all_outcomes_of_the_pending_slots(seed):
    rng = np.random.default_rng(seed)
    radio = Radio(delay=2, repeat=True)
    scenario = Scenario([scalar(1.2), scalar(0.8), Age(1, 2)], GilbertElliott.bernoulli([1, 1]), radio)
    savings = scenario.knowledge.tracker.savings
    observation = first_observation(scenario.knowledge)._replace(
        holding_times=rng.integers(5, size=(1, 3)), pending=rng.integers(3, size=(1, 2, 2))
    )
    chances = list(rng.random((2, 1, 1, 2)))
    mean = sum(chance * savings(state) for chance, state in outcomes_of(scenario, observation, chances))
    found = expected_log_values(scenario.knowledge, observation, chances, lambda seen: np.log(savings(seen)))
    assert np.exp(found) == pytest.approx(mean)


def test_one_pending_packet_of_a_shared_process_gives_the_mean_covariance():
    scenario = Scenario([random_shared(1)], PERFECT, Radio(delay=1))
    observation = first_observation(scenario.knowledge)._replace(pending=np.array([[[1]]]))
    chances = [np.full((1, 1, 1), 0.3)]
    mean = sum(chance * state.covariances for chance, state in outcomes_of(scenario, observation, chances))
    assert mean_observation(scenario.knowledge, observation, chances).covariances == pytest.approx(mean)


def test_the_gain_on_a_table_by_hand():
    # The first sensor has waited 3 slots, and its next packet is sure to arrive 2 slots on.
    scenario = Scenario([Age(1), Age(1)], PERFECT, Radio(delay=1))
    gains = ScheduleGains(scenario.knowledge, PERFECT, np.array([[0], [1]]))
    up = np.full((1, 2, 1, 1), 0.6)
    worths, chances = gains(0, np.array([[3, 0]]), Undelivered(1 - up, up))
    assert worths[0] == pytest.approx([2 * 4, 1])
    assert chances == pytest.approx(0.6)


@pytest.mark.parametrize("name", ["links_3x2", "links_4x2"])
@pytest.mark.parametrize(("case", "loss"), [("optimum_delay_1", 0), ("optimum_delay_1_loss_10", 0.1)])
def test_the_reference_optima(name, case, loss):
    optimum = Optimum(with_radio(name, delay=1, command_loss=loss), max_states=300_000)
    assert optimum.lower_bound == pytest.approx(FIELD[name][case], rel=1e-4)


@pytest.mark.slow
def test_the_optimal_policy_reaches_its_bound_on_bursty_channels():
    scenario = Scenario([scalar(1.1), scalar(0.9)], GilbertElliott([0.2], [0.6]), Radio(delay=2))
    optimum = Optimum(scenario)
    estimate = evaluate(scenario, optimum, Plan(100_000, 50))
    assert estimate.mean == pytest.approx(optimum.lower_bound, abs=2 * estimate.half_width)
    assert optimum.lower_bound > 1.01 * Optimum(with_radio(scenario)).lower_bound


def test_what_is_not_covered_is_refused_with_the_reason():
    with pytest.raises(NoOptimum, match="lost commands only on links without bursts"):
        Optimum(with_radio("tiny_2x1", command_loss=0.1))
    with pytest.raises(NoOptimum, match=r"too large .* under radio.delay=2"):
        Optimum(with_radio("set_04", delay=2))
    with pytest.raises(InputError, match="before its levels are known"):
        Scenario([Age(1)], sensched.Fading(np.full((1, 1, 2, 2), 0.5), [0.4, 0.1]), Radio(delay=1))


def test_lost_commands_can_make_a_plant_hopeless():
    channels = GilbertElliott.bernoulli([0.8])
    # rho^2 = 4, and a call fails with the chance 0.2, or 1 - 0.9 x 0.8.
    for loss, stable in (0, True), (0.1, False):
        scenario = Scenario([scalar(2.0)], channels, Radio(delay=1, command_loss=loss))
        test = verdict(scenario.knowledge, channels.laws())
        assert (test.stable, test.exact) == (stable, True)
        assert test.reached == pytest.approx(1 - (1 - loss) * 0.8)


def test_neither_touches_a_table():
    plain = sensched.load_scenario("set_04")
    table = np.array([[0, 1, 2], [3, 4, 5]])
    hampered = with_radio(plain, delay=3, command_loss=0.5)
    means = [evaluate(one, Periodic(one.knowledge, table), Plan(320, 0)).mean for one in (plain, hampered)]
    assert means[0] == means[1]


@pytest.mark.slow
def test_under_a_delay_the_agent_keeps_up_with_the_best_table(tmp_path):
    scenario = with_radio("set_04", delay=2)
    sensched.train(scenario, episodes=4, validation={"every": 0}).save(tmp_path / "scheduler.npz")
    policy = load_policy(tmp_path / "scheduler.npz")
    best = schedule_cost(scenario.processes, scenario.channels.chains(), best_schedule(scenario))
    # The worths alone are 4% above it.
    assert evaluate(scenario, policy, Plan(40_000, 20)).mean < 1.005 * best


@pytest.mark.slow
def test_a_run_recommends_the_table_and_shows_a_bound_that_holds_for_it(tmp_path):
    frozen = ["system=frozen", "channel=frozen", "system.name=links_3x2", "baseline=optimal"]
    radio = ["radio.delay=1", "radio.command_loss=0.1", "evaluation.slots=8000"]
    results = read(run("train", tmp_path, *frozen, *BRIEF[:2], *radio) / "results.json")
    notes = " ".join(results["notes"])
    assert results["lower_bound"] <= results["policies"]["periodic"]["exact_cost"]
    assert "No scheduler that sends commands costs less than 9.0066" in notes
    assert "Deploy the table `periodic`: it costs 8.4302" in notes


def gateway_for(scenario, path, agent="matching"):
    sensched.train(scenario, agent, 1, episode_slots=40, validation={"every": 0}, hidden=[8]).save(path)
    return sensched.load_scheduler(path)


@pytest.mark.parametrize(
    ("agent", "radio"),
    [
        ("matching", {"max_silence": 4}),
        ("matching", {"hopping": [0, 1, 0], "timeslots": 2, "budget": 0.5}),
        ("dqn", {"hopping": [0, 1, 0], "timeslots": 2}),
    ],
)
def test_a_gateway_with_open_slots_decides_as_in_the_simulator_across_restarts(tmp_path, agent, radio):
    scenario = with_radio("tiny_3x2", delay=2, **radio)
    path = tmp_path / "scheduler.npz"
    gateway = gateway_for(scenario, path, agent)
    policy = load_policy(path)
    policy.reset(1, None)
    simulator = simulator_of(scenario)
    pipeline = scenario.knowledge.pipeline
    state = pipeline.start(1)
    for _ in range(2):
        opening = [-1 if sensor is None else sensor for sensor in gateway.schedule()]
        state = pipeline.decide(state, np.array([opening]))
    simulator.observation = pipeline.observation(state)
    for _ in range(25):
        seen = simulator.observation
        simulator.step(policy.act(seen))
        policy.observe(seen, simulator.sent, simulator.observation.acks)
        decided = [-1 if sensor is None else sensor for sensor in gateway.schedule()]
        assert decided == simulator.observation.pending[0, -1].tolist()
        gateway.save_state(tmp_path / "state.npz")
        gateway = sensched.load_scheduler(path)
        gateway.restore_state(tmp_path / "state.npz")
        assert gateway.open_slots == 3
        gateway.observe(simulator.observation.acks[0])
        assert gateway.holding_times == simulator.observation.holding_times[0].tolist()


def test_a_gateway_ends_the_oldest_slot_and_refuses_one_too_many(tmp_path):
    scenario = Scenario(
        [Age(1)] * 3, GilbertElliott.bernoulli([1, 1, 1]), Radio(hopping=[2, 0, 1], timeslots=1, delay=1)
    )
    gateway = gateway_for(scenario, tmp_path / "scheduler.npz")
    assert gateway.channels == ["2"]
    [first] = gateway.schedule(asn=3001)
    assert gateway.channels == ["1"]
    with pytest.raises(InputError, match="does not follow the open slots"):
        gateway.schedule(asn=3003)
    [second] = gateway.schedule(asn=3002)
    with pytest.raises(InputError, match="2 slots are open"):
        gateway.schedule()
    gateway.observe([True])
    gateway.observe([True])
    assert (gateway.holding_times[first], gateway.holding_times[second]) == (1, 0)
    with pytest.raises(InputError, match=r"call schedule\(\) before observe\(\)"):
        gateway.observe([True])


@given(SEEDS)
def test_late_packets_end_in_the_estimates_of_timely_ones(seed):
    rng = np.random.default_rng(seed)
    processes = [scalar(1.1), Process(0.9, 1, 1, 1, sends="measurements"), random_shared(0, sensors=2)]
    sizes = [1, 1, 2, 1]
    made = [{one: rng.normal(size=sizes[one]) for one in range(4) if rng.random() < 0.6} for _ in range(6)]
    timely = RemoteEstimator(processes)
    for packets in [*made, *[{}] * 6]:
        timely.update(packets)
    # Each sensor's packets come in another order, in the six slots after all were made.
    late = RemoteEstimator(processes)
    for _ in made:
        late.update({})
    for slot, order in enumerate(rng.permuted(np.tile(np.arange(6), (4, 1)), axis=1).T, 6):
        packets = {one: made[when][one] for one, when in enumerate(order) if one in made[when]}
        late.update(packets, ages=dict(enumerate(slot - order)))
    for found, expected in zip(late.estimates, timely.estimates):
        assert found == pytest.approx(expected)


def test_a_late_estimate_is_carried_forward_with_the_commands_that_were_applied():
    estimator = RemoteEstimator([Loop(1.2, 1, 1, 1, B=1, Q=1, R=1)], max_age=1)
    estimator.update({0: [1.0]})
    [command] = estimator.commands
    [estimate] = estimator.update({0: [3.0]}, ages=1)
    assert estimate == pytest.approx(1.2 * 3 + command)
    with pytest.raises(InputError, match="is 2 slots, but max_age is 1"):
        estimator.update({0: [3.0]}, ages=2)
