import csv
import itertools
from pathlib import Path

import pytest
from helpers import read, run, with_radio

from sensched import InputError, compare


def scored(scenario, slots=320, **settings):
    return compare(scenario, baselines={"periodic": settings}, slots=slots, warmup=60)["periodic"]


@pytest.mark.parametrize("name", ["tiny_3x2", "links_3x2"])
def test_a_tables_exact_cost_agrees_with_simulation(name):
    score = scored(with_radio(name, price=1), 160_000, table=[[0, 1], [2, "idle"], [1, 2], [2, 0]])
    assert score["exact_cost"] == pytest.approx(score["average_cost"], abs=2 * score["half_width"])
    assert score["energy"] == pytest.approx(7 / 4)


def test_the_search_finds_the_best_of_all_tables():
    every = [
        scored("tiny_2x1", 16, table=[[0], *rest])["exact_cost"]
        for rest in itertools.product([[0], [1]], repeat=3)
    ]
    assert scored("tiny_2x1", length=4)["exact_cost"] == pytest.approx(min(filter(None, every)))


def test_annealing_does_as_well_as_the_best_short_cycle_twice_over():
    assert scored("three_loops", length=14)["exact_cost"] == pytest.approx(380.4944, abs=1e-4)


def test_the_saved_table_loads_again():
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
def test_a_bad_table_is_explained(table, message):
    with pytest.raises(InputError, match=message):
        scored("tiny_3x2", table=table)


def test_a_tables_columns_are_found_by_name():
    Path("table.csv").write_text("slot;channel 1;note;Channel 0\n0;1;first;0\n1;0;;2\n")
    assert scored("tiny_3x2", table="table.csv")["table"] == [[0, 1], [2, 0]]
