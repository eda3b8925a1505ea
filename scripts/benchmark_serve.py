"""How many messages `sensched serve` takes in on one core, and how much memory it needs. It needs Linux.

Invented sensors send JSON through a Mosquitto on loopback, in batches, as fast as the service counts them.
"""

import argparse
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

import sensched
from sensched.triggers.rule import Triggers

SLOT_SECONDS = 60
RECORDED_SLOTS = 1500
BATCH = 10_000


def fit(folder: Path, sensors: int) -> list[tuple[int, float]]:
    """Leaves a run in folder/run. Returns the sensor and the value of each report."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(RECORDED_SLOTS, 1)) + 0.5 * rng.normal(size=(RECORDED_SLOTS, sensors))
    for slot in range(1, RECORDED_SLOTS):
        values[slot] += 0.97 * values[slot - 1]
    header = ",".join(f"s{sensor}" for sensor in range(sensors))
    np.savetxt(folder / "readings.csv", values, "%.3f", ",", header=header, comments="")
    # An estimate takes as long however well its network was trained.
    run = sensched.fit_triggers(
        sensched.read_recording(folder / "readings.csv", clock=False),
        folder=folder / "run",
        slot_seconds=SLOT_SECONDS,
        estimator={"episodes": 1},
        evaluation={"slots": 100, "warmup": 10},
    )
    triggers = Triggers(
        *(np.array([one[key] for one in run.triggers["sensors"]]) for key in ("delta", "heartbeat"))
    )
    return [(sensor, values[slot, sensor]) for slot, sensor in np.argwhere(triggers.reports(values)).tolist()]


@contextmanager
def running(*command: Any, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def usage(pid: int) -> tuple[float, float, float]:
    """The seconds of CPU so far, and the present and the peak memory in MB."""
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    status = dict(re.findall(r"(\w+):\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text()))
    return (
        sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"),
        int(status["VmRSS"]) / 1e3,
        int(status["VmHWM"]) / 1e3,
    )


class Sender:
    """Plays the sensors, and follows the service's counts."""

    def __init__(self, port: int) -> None:
        self.health: dict[str, int] = {}
        self._news = threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe("sensched/service/health")
        self.client.on_message = self._receive
        self.client.connect_async("127.0.0.1", port)
        self.client.loop_start()

    def _receive(self, _client: Client, _data: Any, message: Any) -> None:
        self.health = json.loads(message.payload)
        self._news.set()

    def wait_for(self, count: int) -> None:
        while not self.health or self.health["reports"] + self.health["repeats"] < count:
            if not self._news.wait(120):
                raise SystemExit(f"the service did not count {count:,} messages: {self.health}")
            self._news.clear()


def measure(port: int, pid: int, reports: list[tuple[int, float]], messages: int, per_slot: int) -> None:
    """The recording's reports go round and round. Their times move on by a slot after `per_slot` of them."""
    sender = Sender(port)
    sender.wait_for(0)
    start = time.time() - SLOT_SECONDS * (messages / per_slot + 1)
    began, (cpu_before, *_) = time.perf_counter(), usage(pid)
    print("  messages  a second  a CPU second  memory, MB  peak, MB")
    for count in range(1, messages + 1):
        sensor, value = reports[count % len(reports)]
        report = {"value": value, "time": start + SLOT_SECONDS * (count // per_slot)}
        sender.client.publish(f"in/{sensor}", json.dumps(report))
        if count % BATCH == 0 or count == messages:
            sender.wait_for(count)
            cpu, memory, peak = usage(pid)
            rates = count / (time.perf_counter() - began), count / (cpu - cpu_before)
            print(f"{count:10,}{rates[0]:10,.0f}{rates[1]:14,.0f}{memory:12.1f}{peak:10.1f}", flush=True)
    print(sender.health)
    sender.client.disconnect()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=200)
    parser.add_argument("--messages", type=int, default=1_000_000)
    parser.add_argument(
        "--per-slot", type=int, help="messages in a slot; by default, as the triggers send them"
    )
    options = parser.parse_args()
    mosquitto = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if mosquitto is None:
        raise SystemExit("this needs mosquitto")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        reports = fit(folder, options.sensors)
        per_slot = options.per_slot or round(len(reports) / RECORDED_SLOTS)
        print(f"{options.sensors} sensors, and {per_slot} messages in a slot")
        sensors = {f"s{n}": {"topic": f"in/{n}", "field": "value"} for n in range(options.sensors)}
        site = {"broker": {"port": port}, "sensors": sensors, "time_field": "time"}
        (folder / "site.json").write_text(json.dumps(site))
        settings = f"listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages {2 * BATCH}\n"
        (folder / "mosquitto.conf").write_text(settings)
        one_core = ["taskset", "-c", str(max(os.sched_getaffinity(0)))]
        serve = [*one_core, sys.executable, "-m", "sensched", "serve", folder / "run", folder / "site.json"]
        with (
            running(mosquitto, "-c", folder / "mosquitto.conf", stderr=subprocess.DEVNULL),
            running(*serve) as service,
        ):
            measure(port, service.pid, reports, options.messages, per_slot)


if __name__ == "__main__":
    main()
