"""Logs are written in each format from known outcomes, and must read back as those."""

import csv
import gzip
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import SEEDS, shared_data
from hypothesis import given, settings

from sensched import InputError, read_log, read_survey


def draw(seed, links=2):
    """Outcomes (slots, links) that begin and end with an arrival, and the first counter."""
    rng = np.random.default_rng(seed)
    outcomes = rng.random((int(rng.integers(40, 200)), links)) < rng.uniform(0.5, 0.9)
    outcomes[[0, 1, 2, -1]] = True
    outcomes[3] = False
    return outcomes, int(rng.integers(0, 5000))


def frames(outcomes, first):
    return [
        (first + slot, [f"gw-{n}" for n in np.flatnonzero(row)])
        for slot, row in enumerate(outcomes)
        if row.any()
    ]


def rows(outcomes, first):
    return [(count, link, -70 - count % 23) for count, links in frames(outcomes, first) for link in links]


def chirpstack(path, outcomes, first):
    records = (
        {
            "deviceInfo": {"devEui": "01"},
            "fCnt": count,
            "rxInfo": [{"gatewayId": one, "rssi": -90} for one in links],
        }
        for count, links in frames(outcomes, first)
    )
    path.write_bytes(gzip.compress("\n".join(map(json.dumps, records)).encode()))


def things_stack(path, outcomes, first):
    def uplink(count, links):
        heard = [{"gateway_ids": {"gateway_id": one}, "snr": 7.5} for one in links]
        return {
            "end_device_ids": {"device_id": "a"},
            "uplink_message": {"f_cnt": count, "rx_metadata": heard},
        }

    path.write_text("\n".join(json.dumps({"result": uplink(*frame)}) for frame in frames(outcomes, first)))


def json_array(path, outcomes, first):
    path.write_text(
        json.dumps([dict(zip(("seq", "gateway", "rssi"), row)) for row in rows(outcomes, first)], indent=2)
    )


def spaces(path, outcomes, first):
    path.write_text(
        "\n".join(f"{a:>7} {b:>9} {c:>6}" for a, b, c in [("seq", "gateway", "rssi"), *rows(outcomes, first)])
    )


def headless(path, outcomes, first):
    path.write_text("\n".join(",".join(map(str, row)) for row in rows(outcomes, first)))
    return {"counter": 1, "link": 2}


def workbook(path, outcomes, first):
    book = openpyxl.Workbook()
    for row in [("Field test",), (), ("Sequence", "Gateway", "RSSI"), *rows(outcomes, first)]:
        book.active.append(row)
    book.save(path)


def free_text(path, outcomes, first):
    path.write_text(
        "booting\n" + "\n".join(f"[INFO] {b} got packet {a} at {c} dBm" for a, b, c in rows(outcomes, first))
    )
    return {"pattern": r"(?P<link>gw-\d) got packet (?P<counter>\d+)"}


def ping(path, outcomes, first):
    replies = [
        f"64 bytes from 10.0.0.2: icmp_seq={count} ttl=64 time=1.2 ms" for count, _ in frames(outcomes, 1)
    ]
    path.write_text("\n".join(["PING 10.0.0.2 (10.0.0.2) 56(84) bytes of data.", *replies]))


def tshark(path, outcomes, first):
    with path.open("w", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL)
        writer.writerow(["frame.number", "frame.time_relative", "wpan.src16", "wpan.seq_no"])
        for number, (count, _) in enumerate(frames(outcomes, first), 1):
            writer.writerow([number, f"{(count - first) / 2:.6f}", "0x0002", count % 256])


@pytest.mark.parametrize(
    "write", [chirpstack, things_stack, json_array, spaces, headless, workbook, free_text, ping, tshark]
)
@given(seed=SEEDS)
@settings(max_examples=12)
def test_a_log_reads_back(tmp_path_factory, write, seed):
    outcomes, first = draw(seed, 1 if write in (ping, tshark) else 2)
    path = tmp_path_factory.mktemp("log") / "log"
    links = read_log(path, **write(path, outcomes, first) or {})
    np.testing.assert_array_equal(np.array([link.outcomes for link in links]).T, outcomes)


@given(seed=SEEDS)
@settings(max_examples=12)
def test_a_survey_reads_back(tmp_path_factory, seed):
    success = np.random.default_rng(seed).integers(1, 101, (4, 3, 2)) / 100
    success[2, 1, 0] = 0
    lines = [
        json.dumps({"location": "lab", "channels": [11, 12]}),
        "datetime,src,dst,channel,mean_rssi,pdr,tx_count",
    ]
    for (turn, sensor, channel), ratio in np.ndenumerate(success):
        start = f"2030-01-01 0{turn}:{sensor}{channel}:00,{(2, 9, 10)[sensor]}"
        lines.append(f"{start},7,{11 + channel},-80,1.0,100")
        if ratio:
            lines.append(f"{start},0,{11 + channel},-80,{ratio},100")
    path = tmp_path_factory.mktemp("survey") / "site.k7"
    path.write_text("\n".join(lines))
    survey = read_survey(path, 0)
    assert (survey.nodes, survey.success.tolist()) == (("2", "9", "10"), success.tolist())
    with pytest.raises(InputError, match=r"33.*0, 2, 7, 9, 10|33.*0, 7"):
        read_survey(path, 33)


@pytest.mark.slow
def test_the_network_servers_export_gives_the_columns_of_the_wide_table():
    table = {link.name: link.outcomes for link in read_log(shared_data("saint_eynard_links.csv"))}
    heard = read_log(shared_data("saint_eynard_uplinks.ndjson.gz"))
    for name, outcomes in table.items():
        [link] = [one for one in heard if one.name.startswith(name.removeprefix("gw_"))]
        np.testing.assert_array_equal(link.outcomes, outcomes)


def test_a_record_that_expands_without_end_is_refused():
    Path("log.gz").write_bytes(gzip.compress(b'{"fCnt": 1, "pad": "' + b"0" * 2**24) * 40)
    with pytest.raises(InputError, match=r"too large|too long"):
        read_log("log.gz")


@pytest.mark.parametrize(
    "text",
    [
        "time,seq\n,-\n10:00:01,1\n10:00:02,2\n10:00:04,4\n",
        "time,seq\n10:00:01,1\n10:00:02,2\n10:00:04,4\nTotal,7\n",
        "frame,link\n#DIV/0!,ok\n2,ok\n3,lost\n4,ok\n",
    ],
    ids=["dashes", "total", "error"],
)
def test_what_spreadsheets_add_changes_nothing(text):
    Path("log.csv").write_text(text)
    assert [link.outcomes.tolist() for link in read_log("log.csv")] == [[True, True, False, True]]


@pytest.mark.parametrize(
    ("style", "delimiter", "mark"), [("%.18e", ",", "."), ("%16.7e", "", "."), ("%.4E", ";", ",")]
)
def test_numbers_with_exponents_read_as_plain_ones(tmp_path, style, delimiter, mark):
    """As NumPy, MATLAB and a German spreadsheet save them."""
    outcomes, first = draw(0)
    path = tmp_path / "log.txt"

    def read_back(columns, *names):
        np.savetxt(path, columns, style, delimiter, header=(delimiter or " ").join(names), comments="")
        path.write_text(path.read_text().replace(".", mark))
        return np.column_stack([link.outcomes for link in read_log(path)])

    counters = first + np.flatnonzero(outcomes[:, 0])
    np.testing.assert_array_equal(read_back(outcomes), outcomes)
    np.testing.assert_array_equal(
        read_back(np.c_[counters, -70.5 - counters % 9], "seq", "rssi"), outcomes[:, :1]
    )


def test_a_counter_that_its_exponent_has_rounded_is_refused(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("seq,rssi\n9.98E+02,-70\n9.99E+02,-71\n1.00E+03,-72\n")
    with pytest.raises(InputError, match=r"line 4.*1\.00E\+03.*whole number"):
        read_log(path)


def test_a_link_with_exponents_is_not_lost_beside_a_plain_one(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("north,south\n1.00E+00,0\n0.00E+00,1\n1.00E+00,1\n")
    assert [link.outcomes.tolist() for link in read_log(path)] == [[1, 0, 1], [0, 1, 1]]
