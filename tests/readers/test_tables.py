"""Files of any format become rows under the right names."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from sensched import InputError, read_recording
from sensched.readers.tables.delimited import Table
from sensched.readers.tables.json_rows import is_json, record_rows
from sensched.readers.tables.workbooks import sheet_lines
from sensched.readers.text import CHUNK, open_text

PAIRS = [[1738540800, 16.5], [1738540860, 17.5]]


def columns(text, *names):
    Path("log").write_text(text)
    assert is_json(text)
    table = record_rows(Path("log"), text, ())
    return [[row[table.column(name)] for name in names] for row in table.sample]


@pytest.mark.parametrize(
    ("head", "names"),
    [
        (["TOA5,Mast,CR1000,1,Std,Min", "TIME,Air,Wind", "TS,Deg C,m/s", ",Smp,Smp"], "TIME,Air,Wind"),
        (["time,voltage,current", "s,V,A"], "time,voltage,current"),
        (["Site,roof,north", "ts,a,b"], "ts,a,b"),
    ],
)
def test_units_are_not_taken_for_the_names(head, names):
    table = Table([*head, *(f"{row},12.5,8.4" for row in range(5, 15))])
    assert (table.names, len(table.sample)) == (names.split(","), 10)


@pytest.mark.parametrize("topic", ["home/attic", "home/Living room", "attic"])
@pytest.mark.parametrize("time", ["Sep 05 08:00:00", "2025-09-05T08:00:00+0200", "[05/Sep/2025:08:00:00]"])
def test_any_time_may_stand_before_a_topic(time, topic):
    text = f'{time} {topic} {{"level": 3}}\n' * 2
    assert columns(text, "prefix.time", "prefix.topic", "level") == [[time, topic, "3"]] * 2


@pytest.mark.parametrize(
    ("document", "label"),
    [
        ({"data": {"result": [{"metric": {"room": room}, "values": PAIRS} for room in "ab"]}}, "room"),
        ({"results": [{"series": [{"tags": {"room": room}, "values": PAIRS} for room in "ab"]}]}, "room"),
        ([{"target": room, "datapoints": [pair[::-1] for pair in PAIRS]} for room in "ab"], "target"),
        ({"a": PAIRS, "b": PAIRS}, "series"),
    ],
)
def test_each_pair_of_a_series_is_a_row(document, label):
    rows = columns(json.dumps(document), label, "time", "value")
    assert rows == [[room, str(time), str(value)] for room in "ab" for time, value in PAIRS]


def test_a_packet_that_carries_pairs_stays_one_row():
    assert columns(json.dumps([{"seq": seq, "samples": PAIRS} for seq in (1, 2)]), "seq") == [["1"], ["2"]]


def test_a_sheet_of_negative_numbers_is_chosen_over_notes():
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("freezer")
    for value in (-18, -19.5, -17):
        sheet.append([value])
    book.save("book.xlsx")
    assert list(sheet_lines(Path("book.xlsx"), None)) == ["-18\n", "-19.5\n", "-17\n"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_accent_may_come_late(encoding):
    Path("log").write_text("1,a\n" * (CHUNK // 3) + "2,süd\n", encoding)
    with open_text(Path("log")) as file:
        assert file.read().endswith("2,süd\n")


def test_a_site_file_and_shipped_files_need_no_library_for_encodings():
    Path("site.yaml").write_text("sensors: {Küche: {topic: t}}", "utf-16")
    program = (
        "import sys; sys.modules['chardet'] = None; import sensched; sensched.load_scenario('set_04');"
        "from sensched.deploy.site import read_site; read_site('site.yaml', ['K\\xfcche'])"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_binary_recording_is_named_and_pointed_to_pandas():
    frame = pd.DataFrame({"a": [1.5, 2.5], "b": [3.5, 4.5]})
    with closing(sqlite3.connect("SQLite")) as database:
        frame.to_sql("readings", database)
    frame.to_pickle("pickle")
    frame.to_csv("xz", compression="xz")
    Path("Parquet").write_bytes(b"PAR1\x15\x04\x15\x20")
    for kind in ("SQLite", "pickle", "xz", "Parquet"):
        with pytest.raises(InputError, match=f"seems to be .*{kind}.*DataFrame to sensched.read_recording"):
            read_recording(kind)


def test_a_name_in_a_header_is_no_mark_of_a_binary_format():
    Path("light.csv").write_text("PAR1,PAR2\n410,395\n")
    with open_text(Path("light.csv")) as file:
        assert Table(file).names == ["PAR1", "PAR2"]


@pytest.mark.parametrize("delimiter", ";\t|")
@pytest.mark.parametrize(
    "rows", [[*["1,5 2,5 3,5"] * 3, "1,5 2,5"], ["1,5 2,5 ['a','b']"], ['1,5 2,5 "a,b"']]
)
def test_commas_in_cells_and_short_rows_do_not_hide_the_delimiter(delimiter, rows):
    lines = [line.replace(" ", delimiter) for line in ["x y z", *rows * 10]]
    assert Table(lines).names == ["x", "y", "z"]
