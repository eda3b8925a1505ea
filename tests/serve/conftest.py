"""A Mosquitto on loopback, the service as a program of its own, and a client that watches both."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import run, simulated_readings, write_readings
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
VALUES = (20 + 0.3 * simulated_readings(0.97 * np.eye(3), 0.9 + 0.1 * np.eye(3), 400)).round(2)
# Runs the command as if the large libraries were not installed.
SMALL_INSTALL = """
import sys
ABSENT = "torch lightning hydra omegaconf rich numba matplotlib gymnasium h5py filelock threadpoolctl".split()
class Absent:
    def find_spec(name, *_):
        if name in ABSENT:
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Absent)
import sensched.__main__
"""


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


class Rig:
    """`seen` holds the last payload on each topic, since the client last connected."""

    def __init__(self, folder):
        self.folder = folder
        self.seen = {}
        self.broker = self.service = self.client = None
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    def start_broker(self, *settings):
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", *settings]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true", ""]
        Path("mosquitto.conf").write_text("\n".join(lines))
        self.broker = subprocess.Popen([MOSQUITTO, "-c", "mosquitto.conf"], stderr=subprocess.DEVNULL)
        self.seen = {}
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda _, __, message: self.seen.update({message.topic: message.payload})
        wait_for(self._connects)
        self.client.subscribe("#")
        self.client.loop_start()

    def _connects(self):
        try:
            return self.client.connect("127.0.0.1", self.port) == 0
        except ConnectionRefusedError:
            return False

    def stop_broker(self):
        self.client.disconnect()
        self.client.loop_stop()
        self.broker.kill()
        self.broker.wait()

    def start_service(self, environment=None, wait=True, **site):
        sensors = {name: {"topic": f"in/{name}"} for name in "abc"}
        site = {"broker": {"port": self.port}, "sensors": sensors} | site
        Path("site.yaml").write_text(yaml.safe_dump(site))
        command = [sys.executable, "-c", SMALL_INSTALL, "serve", self.folder, "site.yaml"]
        with open("service.log", "a") as log:
            self.service = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | (environment or {})
            )
        if wait:
            self.wait_until("online")

    def wait_for(self, condition):
        def is_met():
            assert condition() or self.service.poll() is None, self.log
            return condition()

        wait_for(is_met)

    def wait_until(self, availability):
        check = self.wait_for if availability == "online" else wait_for
        check(lambda: self.seen.get("sensched/service/availability") == availability.encode())

    def wait_for_counts(self, **counts):
        self.wait_for(lambda: counts.items() <= self.published("service/health").items())

    def published(self, topic):
        return json.loads(self.seen.get(f"sensched/{topic}", "{}"))

    @property
    def log(self):
        return Path("service.log").read_text()


@pytest.fixture(scope="session")
def readings(tmp_path_factory):
    return write_readings(VALUES, tmp_path_factory.mktemp("readings") / "readings.csv")


@pytest.fixture(scope="session")
def folder(readings, tmp_path_factory):
    """A run of triggers for the sensors a, b and c, with slots of a minute. Tests must not change it."""
    quick = ["triggers.packets=0.8", "triggers.estimator.episodes=1", "evaluation.slots=120", "logger=none"]
    return run("triggers", tmp_path_factory.mktemp("run"), readings, *quick)


@pytest.fixture
def small_install():
    """Runs `sensched` with these words, where the large libraries cannot be imported."""
    start = [sys.executable, "-c", SMALL_INSTALL]
    return lambda *words: subprocess.run([*start, *words], capture_output=True, text=True)


@pytest.fixture
def rig(request):
    if MOSQUITTO is None:
        pytest.skip("needs mosquitto")
    rig = Rig(request.getfixturevalue("folder"))
    yield rig
    if rig.service:
        rig.service.kill()
        rig.service.wait()
    if rig.broker:
        rig.stop_broker()
