"""A survey's links from the gateway to the sensors."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import BRIEF, grenoble, run, with_radio

from sensched import Age, InputError, Scenario, Survey, load_scenario, read_survey, save_scenario
from sensched.storage.scenario_file import scenario_digest
from sensched.tasks.baselines import periodic_baselines

WARNING = "cannot join the gateway directly"
# By sender, receiver and channel. Node 2 hears the gateway, node 0, only on channel 20.
UPLINKS = {(node, 0, channel): 0.9 for node in (1, 2) for channel in (15, 20, 25)}
DOWNLINKS = {(0, 1, 15): 0.8, (0, 1, 20): 0.7, (0, 1, 25): 0.6, (0, 2, 20): 0.5}


def write_survey(*rounds):
    rows = [
        f"2030-01-01 {hour:02}:00:00,{src},{dst},{channel},{pdr}"
        for hour, links in enumerate(rounds)
        for (src, dst, channel), pdr in links.items()
    ]
    Path("site.k7").write_text("\n".join(["{}", "datetime,src,dst,channel,pdr", *rows, ""]))
    return "site.k7"


def slotframe(hopping, length, nodes):
    cells = [{"timeslot": place, "channel_offset": 0, "node": node} for place, node in enumerate(nodes, 1)]
    schedule = {"slotframe_length": length, "hopping_sequence": hopping, "timeslots_per_slot": 1}
    Path("mine.json").write_text(json.dumps(schedule | {"cells": cells}))
    return "mine.json"


def test_the_downlink_is_the_mean_of_the_rounds():
    path = write_survey(UPLINKS | DOWNLINKS, UPLINKS | {(0, 1, 15): 0.4})
    lost = read_survey(path, 0, columns=[20, 15], sensors=[2, 1], missing="lost")
    assert lost.downlink == pytest.approx(np.array([[0.25, 0], [0.35, 0.6]]))


def test_a_downlink_holds_in_a_file_that_lists_only_changes():
    path = write_survey(UPLINKS | DOWNLINKS, *12 * [UPLINKS])
    unchanged = read_survey(path, 0, missing="unchanged")
    assert unchanged.downlink == pytest.approx(np.array([[0.8, 0.7, 0.6], [0, 0.5, 0]]))


def test_a_downlink_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match="downlink must have the shape"):
        Survey(np.ones((3, 1, 2)), ("1",), ("a", "b"), downlink=np.ones((2, 1)))


@pytest.mark.parametrize(
    ("downlinks", "hopping", "length", "nodes", "warns"),
    [
        pytest.param(DOWNLINKS, [15, 25], 5, [1, 2], True, id="unheard"),
        pytest.param(DOWNLINKS, [15, 20], 5, [1, 2], False, id="heard on one channel"),
        pytest.param(DOWNLINKS, [15, 20], 4, [1, 2], True, id="the beacons miss that channel"),
        pytest.param(DOWNLINKS, [15, 25], 5, [1], False, id="without a cell"),
        pytest.param({}, [15, 25], 5, [1, 2], False, id="not measured"),
    ],
)
def test_a_cell_for_a_node_that_cannot_join_gets_a_warning(downlinks, hopping, length, nodes, warns, capsys):
    path = write_survey(*4 * [UPLINKS | downlinks])
    site = ["system.sensors=2", "channel=survey", f"channel.path={path}", "channel.gateway=0"]
    radio = [f"radio.hopping={hopping}", "radio.timeslots=1"]
    baseline = ["baseline=periodic", f"baseline.periodic.table={slotframe(hopping, length, nodes)}"]
    run("evaluate", Path("scored").absolute(), *site, *radio, *baseline, *BRIEF[2:])
    printed = capsys.readouterr().err
    assert printed.count(WARNING) == printed.count("gives cells to node 2, which") == warns


def test_in_grenoble_only_node_21_cannot_join(caplog):
    hopping = [15, 25, 26, 20]
    scenario = with_radio(grenoble(), hopping=hopping, timeslots=1)
    nodes = [int(node) for node in scenario.channels.nodes]
    periodic_baselines(scenario, None, table=slotframe(hopping, 19, nodes))
    assert f"gives cells to node 21, which {WARNING}" in caplog.text


def test_the_downlink_is_no_part_of_a_stored_scenario():
    survey = read_survey(write_survey(*4 * [UPLINKS | DOWNLINKS]), 0, columns=[15, 20])
    scenario = Scenario([Age(1), Age(2)], survey)
    save_scenario(scenario, "site.json")
    without = replace(scenario, channels=replace(survey, downlink=None))
    assert (
        scenario_digest(scenario) == scenario_digest(without) == scenario_digest(load_scenario("site.json"))
    )
    assert list(survey.entry()) == ["kind", "success", "nodes", "names", "slots_per_round", "train_fraction"]
