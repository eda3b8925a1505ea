"""Logs of changes, clocks that step back, devices that take turns, and layouts that change."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SEEDS, run, shared_data, simulated_readings, write_readings
from hypothesis import given, settings

from sensched import InputError, read_recording

FILES = ROOT / "tests" / "recordings"
EXPECTED = {
    name: case
    for name, case in json.loads((FILES / "expected.json").read_text()).items()
    if case["kind"] == "recording"
}
# These read right only with the settings that their message advises.
ADVISED = {
    "changes_only.csv": {"hold": True},
    "ds18b20_85.csv": {"missing": [85]},
    "mqtt_topics.txt": {"sensor": "prefix.topic", "value": "temperature"},
    "prometheus.json": {"sensor": "metric.room", "value": "value"},
}
VALUES = (20 + simulated_readings(0.8 * np.eye(3), np.eye(3), 200)).round(2)
START = pd.Timestamp("2025-10-25 12:00", tz="UTC")


def frame(step="10min", start=START):
    return pd.DataFrame(VALUES, pd.date_range(start, periods=len(VALUES), freq=step, name="time"), [*"abc"])


def saved(table, name="readings.csv", **options):
    table.to_csv(name, **options)
    return name


def respelt(path, separator, encoding):
    """With other separators and another encoding, and with ISO dates as Germans write them."""
    text = re.sub(r"\b(\d{4})-(\d\d)-(\d\d)[ T]", r"\3.\2.\1 ", path.read_text())
    text = re.sub(r"(?<![\d.:])(\d+)\.(\d+)(?![\d.])", r"\1,\2", text.replace(",", separator))
    Path(path.name).write_text(text, encoding, newline="\r\n")
    return path.name


@pytest.mark.parametrize(
    ("name", "saved_as"),
    [(name, None) for name in EXPECTED]
    + [
        (name, way)
        for name in EXPECTED
        if name.endswith(".csv")
        for way in [(";", "utf-16"), ("\t", "utf-8-sig")]
    ],
)
def test_a_file_that_was_misread_in_silence_reads_right(name, saved_as, caplog):
    case, advised = EXPECTED[name], ADVISED.get(name, {})
    path = respelt(FILES / name, *saved_as) if saved_as else FILES / name
    if advised:
        try:
            read_recording(path, **case["settings"])
            said = caplog.text
        except InputError as error:
            said = str(error)
        typed = [f"system.{key}={str(value).replace('True', 'true')}" for key, value in advised.items()]
        assert " ".join(typed) in said
    recording, right = read_recording(path, **case["settings"], **advised), case["right"]
    assert recording.values.shape == (right["slots"], right["sensors"])
    assert recording.slot_seconds == right["sample_time"]
    assert np.isfinite(recording.values).sum() == right["readings"]
    assert np.nanmean(recording.values, 0) == pytest.approx(right["means"])
    assert recording.values[0] == pytest.approx(right["first"])
    assert recording.sensor_names == right.get("names", recording.sensor_names)


@pytest.mark.parametrize(
    "spelling",
    [
        "%d.%m.%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d-%b-%Y %H:%M:%S",
        "[%Y/%m/%d_%H:%M]",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M %d/%m/%Y",
        "%Y%m%dT%H%M%S",
        "%b %d %H:%M:%S",
    ],
)
def test_dates_in_any_spelling(spelling):
    recording = read_recording(saved(frame("3h", "2025-12-20").tz_localize(None), date_format=spelling))
    assert recording.values == pytest.approx(VALUES) and recording.slot_seconds == 3 * 3600


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Lisbon", "2025-10-25"),
        ("America/Chicago", "2025-11-01 20:00"),
        ("Pacific/Auckland", "2025-04-05"),
    ],
)
@pytest.mark.parametrize("step", ["10min", "1h"])
@pytest.mark.parametrize("layout", ["wide", "newest first", "long", "zone names"])
def test_the_hour_that_comes_twice_is_kept_twice(zone, start, step, layout, caplog):
    table = frame(step, pd.Timestamp(start, tz="UTC")).tz_convert(zone)
    options = {"sensor": "variable", "value": "value"} if layout == "long" else {}
    table = {"newest first": table[::-1], "long": table.melt(ignore_index=False)}.get(layout, table)
    path = saved(table, date_format="%Y-%m-%d %H:%M:%S" + " %Z" * (layout == "zone names"))
    assert read_recording(path, **options).values == pytest.approx(VALUES)
    assert ("summer time" in caplog.text) == (layout != "zone names")


def test_a_time_zone_closes_the_gap_in_spring(caplog):
    path = saved(frame(start=pd.Timestamp("2025-03-29 12:00", tz="Europe/Paris")).tz_localize(None))
    assert len(read_recording(path).values) == len(VALUES) + 6
    assert read_recording(path, timezone="Europe/Paris").values == pytest.approx(VALUES)
    assert not caplog.text
    with pytest.raises(InputError, match="a name such as Europe/Paris"):
        read_recording(path, timezone="Paris")


def test_a_clock_that_is_set_back_is_not_sorted_in_silence(caplog):
    table = frame()
    table.index = table.index - pd.to_timedelta(25 * (np.arange(len(table)) >= 30), "min")
    read_recording(saved(table))
    assert "steps back" in caplog.text and "add system.clock=false" in caplog.text


def test_rows_from_before_the_clock_was_set_do_not_open_the_recording(caplog):
    table = frame().set_axis([30, 630, *(1_700_000_000 + 600 * np.arange(198))]).rename_axis("timestamp")
    assert read_recording(saved(table)).values == pytest.approx(VALUES[2:])
    assert "2 row(s) have a clock that was not set" in caplog.text


@given(SEEDS)
@settings(max_examples=10)
def test_devices_that_take_turns_and_repeat_themselves_fill_each_slot(seed):
    rng = np.random.default_rng(seed)
    phases, copies = np.sort(rng.choice(6, 3, replace=False)) * 5, rng.integers(1, 4)
    rows = [
        {"time": 1.7e9 + 60 * slot + phases[sensor] + rng.uniform(0, 1) + copy, name: VALUES[slot, sensor]}
        for slot in range(len(VALUES))
        for sensor, name in enumerate("abc")
        for copy in range(copies)
    ]
    table = pd.DataFrame(rows).round(2).rename_axis("entry_id")
    assert read_recording(table).values == pytest.approx(VALUES)


def test_jitter_moves_no_reading_into_another_slot():
    times = 1.7e9 + 60 * np.arange(200) + np.random.default_rng(0).integers(-1, 2, 200)
    recording = read_recording(frame().set_axis(times).rename_axis("time"), sample_time=240)
    assert recording.values == pytest.approx(VALUES.reshape(50, 4, 3).mean(1))


def test_a_held_value_lasts_through_a_long_silence_but_not_through_an_outage():
    values = VALUES.copy()
    values[40:170] = values[40]
    table = frame().assign(**dict(zip("abc", values.T)))
    changes = table.where(table.diff() != 0).astype(object)
    changes.iloc[180:190, 1] = None
    changes.iloc[180, 1] = "unavailable"
    values[180:190, 1] = np.nan
    log = changes.melt(ignore_index=False).dropna()
    assert read_recording(log, sensor="variable", value="value", hold=True).values == pytest.approx(
        values, nan_ok=True
    )


def test_gaps_by_chance_are_not_taken_for_a_log_of_changes(caplog):
    read_recording(frame().round(0).mask(np.random.default_rng(0).random(VALUES.shape) < 0.3))
    assert not caplog.text


def test_a_data_frame_and_its_files_read_alike():
    table = frame()
    for part, rows in enumerate([slice(0, 70), slice(70, 200)]):
        saved(table.iloc[rows, :: 1 - 2 * part], f"month_{part}.csv")
    for name in "abc":
        saved(table[[name]], f"{name}.own.csv")
        saved(table[name].rename("value"), f"{name}.txt")
    sources = [table, table.reset_index(), table.reset_index(drop=True), "month_*.csv", "*.own.csv"]
    for source in [*sources, ["month_0.csv", Path("month_1.csv")]]:
        recording = read_recording(source)
        assert recording.sensor_names == [*"abc"] and recording.values.tolist() == VALUES.tolist()
    with pytest.raises(InputError, match=r"add system\.sensor=file system\.value=value"):
        read_recording("?.txt")
    assert read_recording("?.txt", sensor="file", value="value").values.tolist() == VALUES.tolist()
    with pytest.raises(InputError, match=r"none\*.csv: there is no such file"):
        read_recording("none*.csv")


def test_a_row_for_each_sensor_is_named_as_such():
    with pytest.raises(InputError, match=r"a row for each sensor.*DataFrame"):
        read_recording(saved(frame().T))


def test_an_empty_column_and_a_cell_in_another_unit_are_named(caplog):
    table = frame().astype(str).add(" W").assign(d="")
    table.iloc[5, 0] = "3 VA"
    table.iloc[6, 0] = "0.0205 kW"
    assert read_recording(table).values[5:7, 0] == pytest.approx([np.nan, 20.5], nan_ok=True)
    assert "empty, and are left out: d" in caplog.text and "1 cell(s) such as '3 VA'" in caplog.text


@pytest.mark.parametrize(
    "start", ["2025-10-26 04:3", "2025-10-26 04:40,", "2025-10-26 04:40,20.1,2", "Oct 26"]
)
@pytest.mark.parametrize("clock", ["time", None])
def test_a_header_that_sticks_to_a_row_cut_short_still_orders_the_columns(start, clock, caplog):
    table = frame().rename_axis(clock)
    Path("cut.csv").write_text(table[:100].to_csv() + start + table[100:][[*"bac"]].to_csv())
    assert read_recording("cut.csv").values == pytest.approx(VALUES)
    assert "line 102" in caplog.text


@pytest.mark.parametrize("later", [["e", "f"], ["b", "a"], ["new", "b", "c"], ["new", *"abcdef"]])
@pytest.mark.parametrize("clock", ["time", None])
def test_a_stuck_header_with_other_columns_reads_as_on_a_line_of_its_own(later, clock):
    table = frame().join(frame().set_axis([*"def"], axis=1) + 1).rename_axis(clock)
    above, below = table[:150].to_csv(), table[150:].assign(new=table.a - 1)[later].to_csv()
    Path("cut.csv").write_text(above + "2025-10-26 12:5" + below)
    expected = table.copy()
    expected.loc[table.index[150:], table.columns.difference(later)] = np.nan
    assert read_recording("cut.csv").values == pytest.approx(expected.to_numpy(), nan_ok=True)


def test_a_header_that_the_logger_stamped_with_a_time_keeps_the_clock():
    table = frame()
    later = table[100:][[*"bac"]].rename_axis("2025-10-26 04:35")
    Path("cut.csv").write_text(table[:100].to_csv() + later.to_csv())
    assert read_recording("cut.csv").values == pytest.approx(VALUES)


@pytest.mark.parametrize(("names", "index"), [([*"ab"], False), ([*"ab"], True), ([*"abc"], True)])
def test_a_row_of_readings_that_also_names_columns_is_no_header(names, index):
    table = frame()[names]
    table = table.assign(warmest=table.idxmax(axis=1), coldest=table.idxmin(axis=1))
    if index:
        # Without its time, such a row would hold names alone, just as a header does.
        table.iloc[100, : len(names)] = np.nan
    assert read_recording(saved(table, index=index)).values == pytest.approx(
        table[names].to_numpy(), nan_ok=True
    )


def test_a_value_in_a_steep_fall_is_no_spike(caplog):
    table = frame()
    table.iloc[100:150, 0] -= 30
    table.iloc[100, 0] += 15
    read_recording(table)
    assert not caplog.text


def test_a_change_to_a_smaller_unit_is_named_though_it_enlarges_the_steps(caplog):
    table = frame() - 12
    table.iloc[120:, 1] *= 1000
    read_recording(table)
    assert "jump for good" in caplog.text


def in_fahrenheit_from(row):
    table = frame()
    table.iloc[row:, 1] = (1.8 * table.b[row:] + 32).round(2)
    return table


@pytest.mark.parametrize("row", [120, 185])
def test_a_change_of_unit_that_the_file_does_not_write_is_named(row, caplog):
    total = np.arange(200) + 5000 * (np.arange(200) > 90)
    read_recording(in_fahrenheit_from(row).assign(switch=np.repeat([0, 100], 100), total=total))
    [levels] = re.findall(r"jump for good.*column: b from about (\S+) to (\S+)\n", caplog.text)
    assert np.array(levels, float) == pytest.approx([20, 68], abs=3)
    assert "lie far" not in caplog.text


@pytest.mark.parametrize(("row", "spike", "advice"), [(50, 85, ["85"]), (118, 850, []), (121, 0, [])])
def test_a_spike_hides_no_jump_and_costs_no_real_reading(row, spike, advice, caplog):
    table = in_fahrenheit_from(120)
    table.iloc[row, 1] = spike
    read_recording(table)
    assert "jump for good" in caplog.text
    assert re.findall(r"system\.missing=\[(.*?)\]", caplog.text) == advice


def test_a_value_that_is_wild_on_one_side_of_a_jump_may_be_real_on_the_other(caplog):
    table = in_fahrenheit_from(120)
    table.iloc[50, 1] = table.b.iloc[150]
    read_recording(table)
    assert "b would lose real readings" in caplog.text


@pytest.mark.parametrize("name", ["house.csv.gz", "room.csv", "molene_temperature.csv"])
def test_public_recordings_get_no_warning_that_is_untrue(name, caplog):
    read_recording(shared_data(name))
    assert not caplog.messages


def test_analyze_shows_what_was_read_and_writes_it_so_that_it_reads_the_same(tmp_path):
    values = np.column_stack([VALUES, np.ones(200)])
    values[50:53, 1] = -999
    folder = run("analyze", tmp_path / "out", "system=recording", f"system.path={write_readings(values)}")
    original, again = read_recording("readings.csv"), read_recording(folder / "as_read.csv")
    assert np.array_equal(again.values, original.values, equal_nan=True) and again.slot_seconds == 60
    assert original.as_read.names == [*"abcd"] and np.argwhere(original.as_read.dropped).tolist() == [
        [50, 1],
        [51, 1],
        [52, 1],
    ]
    assert (folder / "as_read.png").stat().st_size > 1000
