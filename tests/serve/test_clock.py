"""The service under a clock that steps. It needs no broker."""

import os
import time
from pathlib import Path

import pytest

import sensched
from sensched.deploy.messages import Report
from sensched.deploy.service import Service
from sensched.deploy.site import read_site, site_template


def test_readings_still_count_after_the_clock_has_stepped_back(folder, monkeypatch):
    monitor = sensched.load_monitor(folder)
    Path("site.yaml").write_text(site_template(monitor.names))
    service = Service(monitor, read_site("site.yaml", monitor.names))
    for now, value in [(1.7e9, 20.1), (1.7e9 - 7200, 20.4), (1.7e9 - 7140, 20.7)]:
        monkeypatch.setattr(time, "time", lambda now=now: now)
        service._take(Report("a", value, now, now))
        assert monitor.estimate(monitor.time)["a"].value == value
    assert monitor.time == 1.7e9 + 60


def service_with_times(folder):
    monitor = sensched.load_monitor(folder)
    Path("site.yaml").write_text("sensors: {a: {topic: in/a, field: value}}\ntime_field: time\n")
    return monitor, Service(monitor, read_site("site.yaml", monitor.names))


def test_a_report_from_a_clock_that_was_reset_is_counted_as_bad(folder, capsys):
    monitor, service = service_with_times(folder)
    service._take(Report("a", 20.1, 1.7e9, 1.7e9))
    service._take(Report("a", 21.0, 12.0, 1.7e9 + 60))
    assert (service._counts["reports"], service._counts["bad"]) == (1, 1)
    assert "far before the last report of a" in capsys.readouterr().err
    assert monitor.estimate(1.7e9)["a"].value == 20.1


def test_the_time_for_which_it_was_off_has_passed_after_a_restart(folder):
    then = time.time() - 3 * 86400
    monitor, _ = service_with_times(folder)
    monitor.report("a", 20.1, then)
    monitor.save_state("site_state.npz")
    os.utime("site_state.npz", (then, then))
    monitor, service = service_with_times(folder)
    service._update()
    assert monitor.time == pytest.approx(time.time(), abs=120)
    assert monitor.estimate(monitor.time)["a"].status == "silent"
