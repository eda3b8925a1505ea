import csv
import itertools
from pathlib import Path

import numpy as np
import pytest
from helpers import read, run, scalar, with_radio

from sensched import GilbertElliott, InputError, Radio, Scenario, compare
from sensched.analysis.exact_costs import exact_schedule_cost
from sensched.analysis.open_loop import schedule_cost
from sensched.analysis.periodic import annealing, slotframes
from sensched.problem.slotframe import Slotframe
from sensched.scheduling.baselines.periodic import Periodic, SlotframePolicy

PLANTS = [scalar(1.05), scalar(0.9), scalar(0.5)]
BURSTY = GilbertElliott([0.1, 0.2], [0.5, 0.6])


def scored(scenario, slots=320, **settings):
    return compare(scenario, baselines={"periodic": settings}, slots=slots, warmup=60)["periodic"]


@pytest.mark.parametrize("name", ["tiny_3x2", "links_3x2"])
def test_a_schedules_exact_cost_agrees_with_simulation(name):
    score = scored(with_radio(name, price=1), 160_000, table=[[0, 1], [2, "idle"], [1, 2], [2, 0]])
    assert score["exact_cost"] == pytest.approx(score["average_cost"], abs=2 * score["half_width"])
    assert score["energy"] == pytest.approx(7 / 4)


def test_annealing_rates_rows_by_their_exact_cost():
    scenario = Scenario(PLANTS, BURSTY, Radio(price=0.5))
    knowledge = scenario.knowledge
    rows = np.array([[0, 1], [2, -1], [1, 0]])
    problem = annealing.problem_of(knowledge, [BURSTY], cells=6, cells_per_slot=2, slots=3, longest_gap=3)
    [excess] = annealing.frame_costs(annealing.frames_of(rows[None]), problem)
    assert knowledge.floor + excess == pytest.approx(exact_schedule_cost(scenario, Periodic(knowledge, rows)))


def test_annealing_rates_a_slotframe_by_its_exact_cost():
    scenario = Scenario(PLANTS, BURSTY, Radio(price=0.5, hopping=[0, 1, 1], timeslots=2))
    knowledge = scenario.knowledge
    frame = np.array([[-1, 0, 0, 1, 2], [0, 1, 0, 2, 0]])
    [excess] = annealing.frame_costs(frame[None], slotframes._problem(knowledge, knowledge.hops, [BURSTY], 5))
    policy = SlotframePolicy(knowledge, Slotframe(*frame, knowledge.hops))
    assert knowledge.floor + excess == pytest.approx(exact_schedule_cost(scenario, policy))


def test_the_search_finds_the_best_of_all_schedules():
    every = [
        scored("tiny_2x1", 16, table=[[0], *rest])["exact_cost"]
        for rest in itertools.product([[0], [1]], repeat=3)
    ]
    assert scored("tiny_2x1", length=4)["exact_cost"] == pytest.approx(min(filter(None, every)))


def test_annealing_does_as_well_as_the_best_short_cycle_twice_over():
    assert scored("three_loops", length=14)["exact_cost"] == pytest.approx(380.4944, abs=1e-4)


def test_the_saved_schedule_loads_again():
    common = [
        "system=frozen",
        "channel=frozen",
        "system.name=links_3x2",
        "baseline=periodic",
        "evaluation.slots=320",
    ]
    found = run("evaluate", Path("found"), *common, "radio.budget=0.5", "baseline.periodic.length=6")
    header, *rows = csv.reader((found / "periodic.csv").read_text().splitlines())
    assert (header, len(rows)) == (["channel 0", "channel 1"], 6)
    assert max(sum(row.count(sensor) for row in rows) for sensor in "012") == 3
    again = run(
        "evaluate", Path("again"), *common, "radio.budget=0.5", "baseline.periodic.table=found/periodic.csv"
    )
    assert read(again / "results.json") == read(found / "results.json")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[0, 7]], "unknown sensor 7"),
        ([[0, 0]], "twice|radio.repeat"),
        ([[0, "idle"]], "idle"),
        ([[0]], "2 channels"),
    ],
)
def test_a_bad_schedule_is_explained(table, message):
    with pytest.raises(InputError, match=message):
        scored("tiny_3x2", table=table)


def test_a_schedules_columns_are_found_by_name():
    Path("table.csv").write_text("slot;channel 1;note;Channel 0\n0;1;first;0\n1;0;;2\n")
    assert scored("tiny_3x2", table="table.csv")["table"] == [[0, 1], [2, 0]]


@pytest.mark.parametrize("channels", [GilbertElliott(p=0.2, q=0.7), GilbertElliott.bernoulli(0.8)])
def test_a_long_schedule_costs_what_its_repeated_part_does(channels):
    """Only the long one takes the shortcut that stops within a period."""
    processes = [scalar(1.1), scalar(0.9)]
    short = np.array([[0], [0], [1]])
    costs = [schedule_cost(processes, channels.chains(), rows) for rows in (short, np.tile(short, (800, 1)))]
    assert costs[1] == pytest.approx(costs[0], rel=1e-11)
