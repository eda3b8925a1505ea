"""The service under a clock that steps. It needs no broker."""

import time
from pathlib import Path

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
