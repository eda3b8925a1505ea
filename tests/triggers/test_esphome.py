"""The filters of esphome.yaml, built by the real ESPHome as a program for this computer."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

from sensched import Sensor, SharedProcess
from sensched.problem.robust_estimator import ReadingLimits
from sensched.report.devices import device_ids, esphome_filters
from sensched.triggers.fitted import Fitted
from sensched.triggers.rule import Triggers

ESPHOME = ROOT / ".venv" / "esphome" / "bin" / "esphome"
NAMES = ["None", "pressure (hPa)", '${x}"\nesphome: !lambda']
# A device has 32-bit floats, so a change of exactly delta is safe in whole numbers alone, as for the third.
TRIGGERS = Triggers(np.array([0.3005, 0.2505, 2.0]), np.array([12, 30, 7]))
SLOTS = 400

DEVICE = """\
esphome: {{name: device, build_path: build}}
host:
mdns: {{disabled: true}}
packages:
  filters: !include esphome.yaml
globals:
  - {{id: slots, type: "int[{sensors}]"}}
  - {{id: unread, type: int, initial_value: "{readings}"}}
sensor:
"""
SENSOR = """\
  - platform: template
    id: {id}_reading
    {settings}
    lambda: |-
      static const float readings[] = {{{readings}}};
      if (id(unread) == 0) exit(0);
      if (id(slots)[{place}] == {slots}) return {{}};
      id(unread)--;
      return readings[id(slots)[{place}]++];
  - id: !extend {id}_report
    on_value:
      lambda: printf("%d %d %.9g\\n", {place}, id(slots)[{place}] - 1, x);
"""


def readings() -> np.ndarray:
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(SLOTS, 3)) * [0.15, 0.1, 1]
    steps[100:200] = 0
    walks = np.array([20, 1000, 0]) + steps.cumsum(axis=0)
    values = np.column_stack([walk.round(digits) for walk, digits in zip(walks.T, [1, 2, 0])])
    values[rng.random(values.shape) < 0.05] = np.nan
    # One sensor starts late, and all have a gap that outlasts their heartbeats while nothing changes.
    values[:3, 0] = values[120:160] = np.nan
    return values


def device(filters: str, values: np.ndarray) -> str:
    """A configuration whose sensors read `values`, with the settings that the filters' comment asks for."""
    settings = "\n    ".join(re.findall(r"`((?:internal|update_interval): .+?)`", filters))
    text = DEVICE.format(sensors=len(NAMES), readings=values.size)
    for place, own_id in enumerate(device_ids(NAMES)):
        numbers = ", ".join(map(str, values[:, place])).replace("nan", "NAN")
        text += SENSOR.format(id=own_id, settings=settings, readings=numbers, place=place, slots=SLOTS)
    return text


@pytest.mark.slow
@pytest.mark.skipif(not ESPHOME.exists(), reason="needs ESPHome: make .venv/.esphome")
@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
def test_esphome_passes_exactly_the_readings_that_the_rule_sends(tmp_path):
    model = SharedProcess(A=0.9, W=1, sensors=[Sensor(C=1, V=1, name=name) for name in NAMES])
    # A slot is short, and no whole number of the milliseconds in which ESPHome counts.
    filters = esphome_filters(Fitted(model, 1 / 300, ReadingLimits(), TRIGGERS))
    values = readings()
    Path("esphome.yaml").write_text(filters)
    Path("device.yaml").write_text(device(filters, values))

    # PlatformIO would download its tools and report its use, so g++ takes its place.
    env = os.environ | {"HOME": str(tmp_path), "PLATFORMIO_SETTING_ENABLE_TELEMETRY": "no"}
    subprocess.run([ESPHOME, "compile", "--only-generate", "device.yaml"], env=env, check=True)
    source = Path(".esphome/build/src")
    flags = ["-std=gnu++20", "-O0", "-DUSE_HOST", f"-I{source}"]
    subprocess.run(["g++", *flags, *source.rglob("*.cpp"), "-o", "device"], check=True)
    printed = subprocess.check_output(["./device"], env=env, text=True, timeout=120)

    passed = np.full(values.shape, np.nan, np.float32)
    lines = printed.splitlines()
    for place, slot, value in map(str.split, lines):
        passed[int(slot), int(place)] = float(value)
    sent = TRIGGERS.reports(values)
    np.testing.assert_array_equal(passed, np.where(sent, values, np.nan).astype(np.float32))
    assert len(lines) == sent.sum()
    # Each sensor had heartbeats while it was flat, and held most of its readings back.
    assert sent[161:200].any(axis=0).all() and (sent.mean(axis=0) < 0.5).all()
