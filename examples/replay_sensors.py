"""Replays a recording through an MQTT broker, as sensors that report on change would send it, but faster.

It starts `sensched serve`, plays the sensors, and prints the first one's readings beside its estimates.
A broker must be running on this computer. docs/serve.md has the commands.
"""

import argparse
import json
import queue
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

import sensched
from sensched.deploy.topics import Topics

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="a run of `sensched triggers`")
parser.add_argument("readings", help="a recording of the same sensors")
parser.add_argument("--port", type=int, default=1883, help="the broker's")
parser.add_argument("--slots", type=int, default=100, help="how many of the last slots to replay")
parser.add_argument("--speed", type=float, default=5, help="slots in a second")
options = parser.parse_args()

triggers = json.loads((options.folder / "triggers.json").read_text(encoding="utf-8"))
sensors, slot_seconds = triggers["sensors"], triggers["slot_seconds"]
names = [sensor["name"] for sensor in sensors]
recording = sensched.read_recording(options.readings)
values = recording.values[-options.slots :, [recording.sensor_names.index(name) for name in names]]
# Each message carries its own time. The service refuses one from the future, so the replay ends now.
start = time.time() - len(values) * slot_seconds
topics = Topics("replay/estimates", discovery=None)
site = {
    "broker": {"host": "127.0.0.1", "port": options.port},
    "sensors": {name: {"topic": f"replay/sensors/{n}", "field": "value"} for n, name in enumerate(names)},
    "time_field": "time",
    "publish": topics.prefix,
    "discovery": None,
}
availability = queue.Queue()
shown = {}


def receive(client, userdata, message):
    # A retained message is left over from an earlier replay.
    if message.retain:
        return
    if message.topic == topics.availability:
        availability.put(message.payload)
    else:
        shown.update(json.loads(message.payload))


def play(client):
    """A sensor sends when it has moved by delta from what it last sent, or when its heartbeat is due."""
    last_sent = {}
    for slot, readings in enumerate(values.tolist()):
        for sensor, value in zip(sensors, readings):
            name = sensor["name"]
            last_slot, last_value = last_sent.get(name, (-np.inf, value))
            is_due = abs(value - last_value) >= sensor["delta"] or slot - last_slot >= sensor["heartbeat"]
            if is_due and not np.isnan(value):
                last_sent[name] = slot, value
                report = {"value": value, "time": start + slot * slot_seconds}
                client.publish(site["sensors"][name]["topic"], json.dumps(report))
        time.sleep(1 / options.speed)
        show(slot, readings[0])


def show(slot, reading):
    """The service's present moves on with the messages, so a slot in which none was sent has no estimate."""
    line = f"slot {slot:3}  {names[0]} reads {reading:7.2f}"
    if shown and round((shown["time"] - start) / slot_seconds) == slot:
        line += "  estimate {value:7.2f}, from {low:.2f} to {high:.2f}, {status}".format(**shown)
    print(line, flush=True)


client = Client(CallbackAPIVersion.VERSION2)
client.on_message = receive
try:
    client.connect("127.0.0.1", options.port)
except OSError as error:
    sys.exit(f"error: no broker answers on port {options.port} ({error}). Start one with: mosquitto")
client.subscribe([(topics.availability, 0), (topics.estimate(names[0]), 0)])
client.loop_start()
with tempfile.TemporaryDirectory() as scratch:
    site_file = Path(scratch, "site.json")
    site_file.write_text(json.dumps(site))
    service = subprocess.Popen([sys.executable, "-m", "sensched", "serve", options.folder, site_file])
    try:
        availability.get(timeout=60)
        play(client)
    except queue.Empty:
        sys.exit("error: the service did not come online")
    finally:
        service.terminate()
        service.wait()
client.disconnect()
