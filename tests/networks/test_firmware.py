"""The sensor's side of the C file, on the stand-in for Contiki-NG in tests/inputs/contiki."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

from sensched.report.contiki import contiki_source

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="there is no C compiler")

STUBS = ROOT / "tests" / "inputs" / "contiki"
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wmissing-prototypes", "-Werror"]
# As in stack.c.
TIMESLOT = 328
RTIMER_SECOND = 32768
JOIN_ASN = 100_000_000
END_ASN = JOIN_ASN + 2000
# Node 7 has cells in a row. As the slotframe drifts against the slots, each cell takes every place in a slot.
LENGTH = 13
CELLS = {7: [1, 2, 3, 8], 9: [12]}


def build(*flags, timeslots=4):
    cells = [{"timeslot": one, "channel_offset": 0, "node": node} for node in CELLS for one in CELLS[node]]
    schedule = {
        "slotframe_length": LENGTH,
        "hopping_sequence": [15, 20],
        "timeslots_per_slot": timeslots,
        "cells": cells,
    }
    Path("tsch_schedule.c").write_text(contiki_source(schedule, list(CELLS), [0, 1]))
    sources = [STUBS / "run_node.c", STUBS / "stack.c"]
    command = ["gcc", *STRICT, *flags, "-I.", f"-I{STUBS}", *sources, "-o", "node"]
    subprocess.run(command, check=True, capture_output=True, text=True)


def events(kind, *arguments):
    """The numbers in each line of that `kind` which the node prints."""
    done = subprocess.run(["./node", *map(str, arguments)], capture_output=True, text=True, check=True)
    lines = [line.split() for line in done.stdout.splitlines()]
    return np.array([words[1:] for words in lines if words[0] == kind], np.int64)


def test_only_the_gateway_is_the_coordinator():
    build()
    assert events("coordinator").tolist() == [[1]]
    assert events("coordinator", 7, 1).size == 0


def test_an_unknown_node_is_refused():
    build()
    assert subprocess.run(["./node", "8", "1"]).returncode == 1


@pytest.mark.parametrize(("clock", "most_ms"), [(128, 25), (1024, 8)])
def test_each_slot_is_sampled_once_and_just_ahead(clock, most_ms):
    build(f"-DCLOCK_SECOND={clock}")
    slots, times = events("sampled", 9, 1).T
    assert times[0] >= JOIN_ASN * TIMESLOT
    assert len(slots) > 495 and set(np.diff(slots)) == {1}
    # The first sample is taken on joining, in the middle of a slot.
    ahead_ms = (4 * slots * TIMESLOT - times)[1:] * 1000 / RTIMER_SECOND
    assert ahead_ms.min() > 2 and ahead_ms.max() < most_ms


@pytest.mark.parametrize("timeslots", [1, 4, 20])
@pytest.mark.parametrize(("clock", "most_early"), [(128, 2), (1024, 0)])
def test_every_cell_sends_the_sample_of_its_slot(clock, most_early, timeslots):
    """On a coarse clock, the last `most_early` timeslots of a slot may have a later sample already."""
    build(f"-DCLOCK_SECOND={clock}", timeslots=timeslots)
    joined = JOIN_ASN + 20
    for node, cells in CELLS.items():
        for packets_per_ack in (1, 3):
            sent = events("sent", node, packets_per_ack)
            asn, slots = sent[sent[:, 0] >= joined].T
            assert asn.tolist() == [one for one in range(joined, END_ASN) if one % LENGTH in cells]
            assert (asn // timeslots <= slots).all()
            assert (slots <= (asn + most_early) // timeslots).all()


def test_a_packet_in_flight_is_not_freed():
    """The stand-in aborts if one is. It also tells when a sample came while a packet was in flight."""
    build()
    assert len(events("waited", 7, 1)) > 10


def test_a_sensor_takes_its_time_from_the_gateway_only_if_it_hears_it_well():
    build()
    assert set(events("time_source", 7, 1).ravel()) == {1}
    assert events("time_source", 7, 100).size == 0


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("-DMAC_CONF_WITH_TSCH=0", "MAKE_MAC = MAKE_MAC_TSCH"),
        ("-DNETSTACK_CONF_WITH_IPV6=1", "MAKE_NET = MAKE_NET_NULLNET"),
        ("-DTSCH_MAC_MAX_FRAME_RETRIES=7", "project-conf.h needs"),
        ("-DTSCH_SCHEDULE_WITH_6TISCH_MINIMAL=1", "project-conf.h needs"),
        ("-DTSCH_INIT_SCHEDULE_FROM_EB=1", "project-conf.h needs"),
    ],
)
def test_the_stacks_defaults_do_not_compile(flag, message):
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        build(flag)
    assert message in refusal.value.stderr


def test_the_file_and_the_manual_state_the_makefiles_settings():
    build()
    for file in (Path("tsch_schedule.c"), ROOT / "docs" / "deploy.md"):
        assert "MAKE_MAC = MAKE_MAC_TSCH\n" in file.read_text()
        assert "MAKE_NET = MAKE_NET_NULLNET\n" in file.read_text()
