"""Copies of readings, later headers, several files, units, angles and wild values."""

import bz2
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import shared_data, simulated_readings

from sensched import InputError, read_recording
from sensched.report.series_as_read import series_csv

ROWS = 300
VALUES = ([20, 50, 80] + 0.2 * simulated_readings(0.95 * np.eye(3), np.eye(3), ROWS)).round(3)
START = pd.Timestamp("2024-03-04")
LONG = {"sensor": "node", "value": "value"}


def table(step="10min", **columns):
    times = pd.date_range(START, periods=ROWS, freq=step)
    return pd.DataFrame({"time": times, **dict(zip("abc", VALUES.T)), **columns})


def long_table(**columns):
    return table(**columns).melt("time", var_name="node")


def at(seconds):
    return START + pd.to_timedelta(seconds, "s")


def text(rows, **options):
    return rows.to_csv(index=False, **options)


def saved(content, name="readings.csv"):
    Path(name).write_text(content)
    return name


def read(source, **settings):
    return read_recording(source, model="independent", **settings)


def bursts(period, copies, gap):
    rows = [
        (at(period * slot + period * node // 3 + gap * copy), f"n{node}", VALUES[slot, node], copy + slot % 7)
        for slot in range(ROWS)
        for node in range(3)
        for copy in range(copies)
    ]
    return pd.DataFrame(rows, columns=["time", "node", "value", "rssi"]).sort_values("time")


@pytest.mark.parametrize(("period", "copies", "gap"), [(60, 3, 1), (60, 3, 2), (30, 2, 1), (16, 3, 1)])
@pytest.mark.parametrize("value", [["value"], ["value", "rssi"]])
def test_copies_of_a_reading_share_its_slot(period, copies, gap, value, caplog):
    recording = read(bursts(period, copies, gap), sensor="node", value=value)
    assert recording.slot_seconds == period
    assert recording.values[:, :: len(value)] == pytest.approx(VALUES)
    assert ("come in bursts" in caplog.text) == ("rssi" in value)


def test_a_few_rows_a_day_can_be_kept_apart():
    hours = 24 * (np.arange(ROWS) // 4) + np.arange(ROWS) % 4
    values = read(table(time=at(3600 * hours)), sample_time=3600).values
    assert values[hours] == pytest.approx(VALUES)


def test_the_slots_cover_the_time_that_has_passed():
    recording = read(table("60s"), sample_time=50)
    assert len(recording.values) * 50 == pytest.approx(ROWS * 60, rel=0.01)


def test_a_column_that_all_devices_write_does_not_shorten_the_slot(caplog):
    rows = bursts(60, 1, 0)
    wide = rows.pivot(index="time", columns="node", values="value").assign(rssi=rows.rssi.to_numpy())
    assert read(wide).values[:, :3] == pytest.approx(VALUES)
    assert "averaged in a slot: rssi" in caplog.text


def test_a_rate_that_rises_is_advised_the_longer_slot():
    rows = table(time=at(np.cumsum([600] * 200 + [60] * 100)))
    with pytest.raises(InputError, match=r"too few rows.*add system\.sample_time=600"):
        read(rows)
    with pytest.raises(InputError, match=r"too few rows[^;]*$"):
        read(table()[:20])


@pytest.mark.parametrize(
    ("first", "later"),
    [
        ("time,a,b,c", "time,b [%],a [C],c [hPa]"),
        ("# time,a,b,c", "# time,b,a,c"),
        ("time,28-01a,28-02b,28-03c", "time,28-02b,28-01a,28-03c"),
        ("time,1st floor,2nd floor,cellar", "time,2nd floor,1st floor,cellar"),
        ("time,T,RH,T", "time,RH,T,T"),
    ],
)
def test_a_later_header_is_followed_in_any_spelling(first, later, caplog):
    above, below = table()[:150], table()[150:][["time", "b", "a", "c"]]
    path = saved(f"{first}\n{text(above, header=False)}{later}\n{text(below, header=False)}")
    assert read(path).values == pytest.approx(VALUES)
    assert "line 152 is another header" in caplog.text


@pytest.mark.parametrize(
    ("later", "warning"),
    [("time,x,y,z", "lacks x, y, z"), ("time,a (°F),x,y", "lacks a (°F), x, y"), ("w,x,y,z", "only words")],
)
def test_a_later_header_of_other_names_is_not_passed_in_silence(later, warning, caplog):
    rows = table().rename(columns={"a": "a (°C)"})
    read(saved(f"{text(rows[:150])}{later}\n{text(rows[150:], header=False)}"))
    assert warning in caplog.text


def test_the_rows_above_an_early_and_wider_header_are_kept(caplog):
    expected = VALUES.copy()
    expected[:50, 2] = np.nan
    path = saved(text(table()[:50].drop(columns="c")) + text(table()[50:]))
    assert read(path).values == pytest.approx(expected, nan_ok=True)
    assert caplog.messages == ["line 52 is another header, and the rows below it are read by its names"]


def test_each_file_has_its_own_decimal_mark_dates_and_name_of_the_clock(caplog):
    saved(text(table()[:200]), "a.csv")
    later = table()[200:].rename(columns={"time": "timestamp"})
    saved(text(later, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"), "b.csv")
    assert read("?.csv").values == pytest.approx(VALUES)
    assert not caplog.text


@pytest.mark.parametrize("name", ["2024030{}", "00{}", "2024-0{}", "2024-03-0{}"])
def test_the_names_of_files_are_neither_readings_nor_times(name):
    rows = table(time=1_700_000_000 + 600 * np.arange(ROWS)).set_axis(["time", "T", "RH", "T"], axis=1)
    for part in range(3):
        saved(text(rows[100 * part :][:100]), name.format(part + 1) + ".csv")
    assert read("*.csv").values == pytest.approx(VALUES)


def test_files_without_a_clock_follow_their_numbers():
    for part in range(12):
        saved(text(table()[25 * part :][:25].drop(columns="time")), f"log{part + 1}.csv")
    assert read("log*.csv").values == pytest.approx(VALUES)


@pytest.mark.parametrize("sample_time", [None, 1800])
def test_a_log_of_changes_is_told_to_hold_whatever_the_slot(sample_time, caplog):
    pauses = np.random.default_rng(0).integers(1, 6, (3, ROWS))
    rows = long_table().assign(time=at(300 * pauses.cumsum(1).ravel()))
    rows.loc[::2, "value"] = 0
    read(rows, sample_time=sample_time, **LONG)
    assert "add system.hold=true" in caplog.text and "system.missing" not in caplog.text


@pytest.mark.parametrize(("small", "large"), [(" W", " kW"), ("", " kW"), ("", " K")])
def test_a_prefix_is_converted_and_named(small, large, caplog):
    watts = (51 * VALUES[:, 0]).round()
    cells = [f"{one / 1000:.3f}{large}" if one >= 1000 else f"{one:.0f}{small}" for one in watts]
    assert read(table(a=cells)).values[:, 0] == pytest.approx(watts)
    assert "are converted" in caplog.text


def test_each_sensor_has_its_own_unit_in_the_cells_or_beside_them():
    rows = long_table()
    rows["unit"] = rows.node.map({"a": "W", "b": "%", "c": "mV"})
    rows.loc[:99, ["value", "unit"]] = rows[:100].assign(value=rows.value / 1000, unit="kW")
    in_cells = rows.assign(value=rows.value.astype(str) + " " + rows.unit).drop(columns="unit")
    for source in rows, in_cells:
        assert read(source, **LONG).values == pytest.approx(VALUES)
    with pytest.raises(InputError, match="rows of the same time differ in unit"):
        read(rows[100:].assign(node="x"), **LONG)


@pytest.mark.parametrize(("name", "turn"), [("x", 360), ("WindDir_D1_WVT", 360), ("wind_dir", 2 * np.pi)])
def test_an_angle_is_averaged_round_the_circle(name, turn, caplog):
    points = np.repeat(np.arange(ROWS // 3) % 8 - 4, 3) + np.tile([-1, 0, 1], ROWS // 3)
    means = read(table(**{name: points % 16 * turn / 16}), sample_time=1800).values[:, 3]
    assert np.exp(2j * np.pi * means / turn) == pytest.approx(np.exp(2j * np.pi * points[1::3] / 16))
    assert f"seem to be angles: {name}" in caplog.text


@pytest.mark.parametrize("value", ["dd", "rr1", "pres"])
def test_the_weather_of_brittany_gets_no_warning_that_is_untrue(value, caplog):
    read(shared_data("molene_stations.csv.gz"), sensor="numer_sta", value=value)
    assert "far from" not in caplog.text and "most slots" not in caplog.text
    assert ("angles" in caplog.text) == (value == "dd")


@pytest.mark.parametrize(
    ("readings", "rows", "wild"),
    [
        (VALUES[:, 0], [0], 24),
        (VALUES[:, 0], [100, 101, 102], 24),
        (VALUES[:, 0], range(100, 140), 0),
        (np.tile([20, 21, 21, 22, 20, 21], 50), [30, 90], 255),
    ],
)
def test_a_wild_value_is_named(readings, rows, wild, caplog):
    read(table(a=np.where(np.isin(np.arange(ROWS), rows), wild, readings)))
    assert f"(a holds {wild}): add system.missing=[{wild}]" in caplog.text


def test_one_warning_counts_all_wild_sensors_and_says_who_would_lose_readings(caplog):
    spiked = np.where(np.arange(ROWS) == 30, 80, VALUES[:, 0])
    read(table(c=VALUES[:, 2].round(1), **{f"t{number}": spiked for number in range(8)}))
    [message] = caplog.messages
    assert "and 3 more" in message and "applies to all sensors, so c would lose" in message


@pytest.mark.parametrize(("year", "count"), [("2000", 200), ("2016", 5)])
def test_the_rows_of_a_clock_that_was_not_set_go_however_many_they_are(year, count, caplog):
    rows = table()
    rows.loc[: count - 1, "time"] = pd.date_range(year, periods=count, freq="10min")
    assert read(rows).values == pytest.approx(VALUES[count:])
    assert f"{count} row(s) have a clock that was not set" in caplog.text


def test_two_campaigns_that_lie_years_apart_are_both_kept():
    rows = table()
    rows.loc[150:, "time"] += pd.Timedelta(days=800)
    assert np.isfinite(read(rows).values).sum() == VALUES.size


def test_two_numbers_that_may_be_minutes_and_seconds_get_a_warning(caplog):
    read(saved(text(table("1s"), date_format="%M:%S")))
    assert "read as hours and minutes" in caplog.text


def test_a_step_back_is_quoted_as_the_file_has_it(caplog):
    times = pd.date_range("2024-10-26", periods=ROWS, freq="10min", tz="Europe/Paris").tz_localize(None)
    recording = read(table(time=times.sort_values()), timezone="Europe/Paris")
    assert "first at 2024-10-27 02:10:00" in caplog.text
    assert "2024-10-25T22:00:00Z" in series_csv(recording) and "Z" not in series_csv(read(table()))


def test_a_data_frame_keeps_its_index_of_times_and_its_switches():
    rows = table(on=pd.array(np.arange(ROWS) % 7 < 3, "boolean")).drop(columns="time")
    recording = read(rows.set_axis(1_700_000_000 + 600 * np.arange(ROWS)))
    assert recording.slot_seconds == 600 and recording.sensor_names == [*"abc", "on"]


def test_a_sensor_of_words_is_left_out_for_that_reason(caplog):
    read(long_table(switch=["on", "off"] * (ROWS // 2)), **LONG)
    assert "hold only words, or marks of missing readings, and are left out: switch" in caplog.text


@pytest.mark.parametrize(
    ("content", "shape"),
    [
        (table().to_html().encode(), "HTML"),
        (table().to_json(orient="split", date_format="iso").encode(), "JSON"),
        (table().to_json(orient="index", date_format="iso").encode(), "JSON"),
        (b"env,room=hall value=20.5 1709510400000000000\n" * 50, "env,room=hall"),
        (bz2.compress(text(table()).encode()), "compressed"),
        (table().drop(columns="time").T.to_csv(header=False).encode(), "a row for each sensor"),
    ],
    ids=["html", "split", "index", "line protocol", "bz2", "transposed"],
)
def test_an_unknown_shape_is_named_and_pointed_to_pandas(content, shape):
    Path("readings").write_bytes(content)
    with pytest.raises(InputError, match=f"{shape}.*read it with pandas"):
        read("readings")


@pytest.mark.parametrize("rows", [table().set_index("time").T, table()[["time", "a"]]])
def test_a_data_frame_is_not_told_to_use_pandas(rows):
    with pytest.raises(InputError, match="reshape it") as refusal:
        read(rows)
    assert "pandas" not in str(refusal.value)


def test_an_empty_column_of_sensors_is_refused():
    frame = pd.DataFrame({"node": [""] * 60, "value": np.sin(np.arange(60))})
    with pytest.raises(InputError, match="node is empty in every row"):
        read_recording(frame, sensor="node", value="value")


def test_a_file_of_totals_alone_is_told_how_to_keep_them():
    totals = np.random.default_rng(0).random((100, 2)).cumsum(0)
    frame = pd.DataFrame(totals, columns=["gas", "water"])
    with pytest.raises(InputError, match=r"gas, water only ever rise.*system\.columns"):
        read_recording(frame)
    assert read_recording(frame, columns=["gas", "water"]).values.shape == (100, 2)


def test_too_many_columns_are_refused_before_each_is_compared_with_all(monkeypatch):
    monkeypatch.delattr("sensched.readers.recordings.layouts._devices")
    times = pd.date_range("2024-03-04", periods=30, freq="min")
    with pytest.raises(InputError, match="too large: 201 sensors"):
        read_recording(pd.DataFrame(np.random.default_rng(0).random((30, 201)), times).add_prefix("s"))
