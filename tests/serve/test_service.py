"""`sensched serve` on a real broker."""

import json
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, read

import sensched
from sensched.triggers.rule import Triggers

START = 1.7e9
TIMED = {
    "sensors": {name: {"topic": f"in/{name}", "field": "data.0.value"} for name in "abc"},
    "time_field": "time",
}


@pytest.fixture(scope="module")
def reports(folder, readings):
    """Each is (name, value, time), in the order of time."""
    sensors = read(folder / "triggers.json")["sensors"]
    triggers = Triggers(*(np.array([one[key] for one in sensors]) for key in ("delta", "heartbeat")))
    values = sensched.read_recording(readings).values[-150:]
    sent = np.argwhere(triggers.reports(values)).tolist()
    return [("abc"[column], values[slot, column].item(), START + 60 * slot) for slot, column in sent]


def send(rig, reports):
    for name, value, when in reports:
        message = rig.client.publish(f"in/{name}", json.dumps({"data": [{"value": value}], "time": when}), 1)
    message.wait_for_publish()


def deliver(rig, monitor, reports, earlier=0):
    """Give the reports to both, and compare. The service has counted `earlier` ones since it started."""
    send(rig, reports)
    for report in reports:
        monitor.report(*report)
    rig.wait_for_counts(reports=earlier + len(reports))
    for name in "abc":
        published = rig.published(name)
        when = published.pop("time")
        assert when >= reports[-1][2]
        expected = dict(vars(monitor.estimate(when)[name]))
        assert published.pop("status") == expected.pop("status")
        assert published == pytest.approx(expected, rel=1e-9)


def test_a_replay_gives_the_estimates_of_the_monitor(rig, reports):
    rig.start_broker()
    rig.start_service(**TIMED)
    monitor = sensched.load_monitor(rig.folder)
    assert len(reports) > 60
    for first in range(0, len(reports), 20):
        deliver(rig, monitor, reports[first : first + 20], first)
    announcement = json.loads(rig.seen["homeassistant/sensor/sensched_sensched/b/config"])
    assert announcement["name"] == "b"
    assert "value" in json.loads(rig.seen[announcement["state_topic"]])
    assert rig.seen[announcement["availability_topic"]] == b"online"
    rig.service.kill()
    rig.wait_until("offline")


@pytest.mark.slow
def test_a_killed_service_and_a_restarted_broker_lose_only_what_was_sent_in_between(rig, reports):
    monitor = sensched.load_monitor(rig.folder)
    rig.start_broker()
    rig.start_service(**TIMED)
    deliver(rig, monitor, reports[:20])
    rig.service.kill()
    rig.wait_until("offline")
    send(rig, reports[20:30])
    rig.start_service(**TIMED)
    monitor.interrupt()
    deliver(rig, monitor, reports[30:31])
    deliver(rig, monitor, reports[31:40], 1)
    rig.stop_broker()
    rig.wait_for(lambda: "cannot connect" in rig.log)
    rig.start_broker()
    rig.wait_until("online")
    monitor.interrupt()
    deliver(rig, monitor, reports[50:51], 10)
    deliver(rig, monitor, reports[51:], 11)
    assert "homeassistant/sensor/sensched_sensched/a/config" in rig.seen


def test_retained_bad_and_repeated_messages_are_counted_and_stop_nothing(rig):
    rig.start_broker()
    rig.client.publish("in/a", "25", 1, retain=True).wait_for_publish()
    sensors = {"a": {"topic": "in/a"}} | {name: {"topic": "in/device", "field": name} for name in "bc"}
    # A file is in the way of the state's folder.
    rig.start_service(sensors=sensors, state="site.yaml/state.npz", discovery=None)
    for payload in [b"\x1b[2Jwarm", b"1" * 5_000_000, b"\xff\xfe", b"NaN", b"true", b"None", b"20.5"]:
        rig.client.publish("in/a", payload, retain=True)
    for payload in ["[" * 50_000, '{"battery": 80}', '{"b": 20.1, "c": 20.2}', '{"b": 20.1, "c": 20.4}']:
        rig.client.publish("in/device", payload)
    rig.wait_for_counts(retained=1, bad=6, empty=3, repeats=1, reports=4, dropped=0, needs_refit=False)
    assert [rig.published(name)["value"] for name in "abc"] == pytest.approx([20.5, 20.1, 20.4], abs=0.01)
    assert rig.published("a")["time"] == pytest.approx(time.time(), abs=1000)
    assert rig.published("service/health")["failed_saves"] > 0
    assert 0 < rig.log.count("bad message") < 6 and "cannot save" in rig.log and "\x1b" not in rig.log
    assert not any(topic.startswith("homeassistant") for topic in rig.seen)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_it_waits_for_a_broker_and_saves_at_a_signal(rig, number):
    rig.start_service(wait=False, state="kept/state.npz")
    rig.wait_for(lambda: "cannot connect" in rig.log)
    time.sleep(1.5)
    rig.start_broker()
    rig.wait_until("online")
    rig.client.publish("in/a", "20.5")
    rig.wait_for_counts(reports=1)
    rig.service.send_signal(number)
    assert rig.service.wait() == 0
    rig.wait_until("offline")
    assert rig.log.count("cannot connect") == 1 and "lost" not in rig.log
    monitor = sensched.load_monitor(rig.folder)
    monitor.restore_state("kept/state.npz")
    assert monitor.estimate(monitor.time)["a"].value == pytest.approx(rig.published("a")["value"])


@pytest.mark.slow
def test_estimates_come_in_every_slot_without_any_report(rig, readings):
    recording = sensched.read_recording(readings)
    fast = sensched.Recording(recording.model, recording.values, recording.split, slot_seconds=0.2)
    rig.folder = "fast"
    sensched.fit_triggers(fast, 0.8, folder="fast", estimator={"episodes": 1}, evaluation={"slots": 120})
    rig.start_broker()
    rig.start_service()
    rig.client.publish("in/a", "20.5")
    rig.wait_for_counts(reports=1)
    rig.wait_for(lambda: rig.published("a")["status"] == "silent")


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("openssl") is None, reason="needs openssl")
def test_tls_and_a_password_that_is_never_written(rig):
    request = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out ca.pem -days 1 -subj /CN=broker"
    subprocess.run([*request.split(), "-addext", "subjectAltName=IP:127.0.0.1"], check=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", "users", "gateway", "sésame-right"], check=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    rig.start_broker(
        f"listener {port} 127.0.0.1", "certfile ca.pem", "keyfile key.pem", "password_file users"
    )
    untrusting = {"port": port, "tls": True, "username": "gateway"}
    trusting = untrusting | {"ca_file": "ca.pem"}
    for broker, password, expected in [
        (untrusting, "sésame-right", "certificate verify failed"),
        (trusting, "sésame-wrong", "refuses the connection"),
    ]:
        rig.start_service({"SENSCHED_MQTT_PASSWORD": password}, wait=False, broker=broker)
        rig.wait_for(lambda expected=expected: expected in rig.log)
        time.sleep(1.5)
        rig.service.terminate()
        assert rig.service.wait() == 0 and rig.log.count(expected) == 1
    rig.start_service({"SENSCHED_MQTT_PASSWORD": "sésame-right"}, broker=trusting)
    rig.client.publish("in/a", "20.5")
    rig.wait_for_counts(reports=1)
    written = [path.read_bytes() for path in Path().iterdir() if path.is_file()]
    written += [array.tobytes() for array in np.load("site_state.npz").values()]
    assert not any(b"same-" in content for content in [*written, *rig.seen.values()])


@pytest.mark.slow
def test_the_example_replays_a_recording(rig, readings):
    rig.start_broker()
    example = [sys.executable, ROOT / "examples" / "replay_sensors.py", rig.folder, readings]
    done = subprocess.run([*example, f"--port={rig.port}", "--slots=30"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("a reads") == 30
    assert "estimate" in done.stdout
    health = json.loads(rig.seen["replay/estimates/service/health"])
    assert health["reports"] > 10 and health["bad"] == health["repeats"] == 0
