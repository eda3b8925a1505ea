"""The site file, single messages, and the command on the small install. None of these needs a broker."""

import json
import re
from pathlib import Path
from urllib.parse import unquote

import pytest
from paho.mqtt.client import MQTTMessage

import sensched
from sensched import InputError
from sensched.commands.cli import main
from sensched.deploy.connection import Connection, Overflow
from sensched.deploy.messages import MessageReader, Report
from sensched.deploy.site import Broker, read_site, site_template

ODD_NAMES = [
    "010",
    "1.10",
    "true",
    "null",
    "a/b",
    "a%2Fb",
    "a-2fb",
    "+",
    "#",
    "a\tb",
    "Küche °C",
    'x": y',
    "service",
]
NOW = 1.8e9


def site_of(text, names=("a", "b")):
    Path("site.yaml").write_text(text, encoding="utf-8")
    return read_site("site.yaml", list(names))


def test_any_name_stays_text_and_gets_topics_of_its_own():
    site = site_of(site_template(ODD_NAMES), ODD_NAMES)
    assert list(site.sensors) == ODD_NAMES
    assert site.broker == Broker("127.0.0.1", 1883, False, None, None)
    assert len(site.topics.published(ODD_NAMES)) == 2 * len(ODD_NAMES) + 2
    for name, (topic, announcement) in zip(ODD_NAMES, site.topics.announcements(ODD_NAMES).items()):
        assert re.fullmatch(r"homeassistant/sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        level = re.fullmatch(r"sensched/([^/+#\t]+)", announcement["state_topic"])[1]
        assert unquote(level) == announcement["name"] == name


def test_triggers_writes_a_site_file(folder):
    site = read_site(folder / "site.yaml", ["a", "b", "c"])
    assert list(site.sensors) == ["a", "b", "c"] and site.state.parent == folder


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sensor: {}", "did you mean 'sensors'"),
        ("[a, b]", "must be a mapping"),
        ("format: 2", "get a newer one"),
        ("publish: out", "each sensor's topic"),
        ("sensors: {c: {topic: t}}", "the sensors are a, b"),
        ("sensors: {a: t}", "with the keys topic, field"),
        ("sensors: {a: {topic:t}}", "a space after each colon"),
        ("sensors: {a: {field: x}}", "topic must be given"),
        ("sensors: {a: {topic: home/+}}", "wildcards"),
        ("sensors: {a: {topic: sensched/b}}", "itself publishes"),
        ("sensors: {a: {topic: t}, b: {topic: t}}", "same topic and field"),
        ("sensors: {a: {topic: t}, b: {topic: t, field: x}}", "bare numbers and JSON"),
        ("sensors: {a: {topic: t, field: x..y}}", "must be a path"),
        ("sensors: {a: {topic: t, field: 1.10}}", "must be a path"),
        ("broker: {port: 70000}", "at most 65535"),
        ("broker: {host: a..b}", "bare name"),
        ("broker: {ca_file: ca.pem}", "needs `tls: true`"),
        ("broker: {password: secret}", "SENSCHED_MQTT_PASSWORD"),
        ("broker:\n  password: *secret", "SENSCHED_MQTT_PASSWORD"),
        ("broker: {passwd:secret}", "no key 'passwd'"),
        ("broker: mqtt://me:secret@127.0.0.1", "must be a mapping"),
        ("broker: {host: 'me:secret@127.0.0.1'}", "bare name"),
    ],
)
def test_a_wrong_site_file_is_refused(text, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        site_of(text)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("field", "payload", "expected"),
    [
        ("null", " -2.5e1\n", -25),
        ("null", "nan", "empty"),
        ("null", "1_0", "bad"),
        ("null", "1e999", "bad"),
        ("null", '{"x": 1}', "bad"),
        ("x.1.y", '{"x": [0, {"y": 7}]}', 7),
        ("x.2.y", '{"x": [0, {"y": 7}]}', "empty"),
        ("[pm2.5, 0]", '{"pm2.5": ["7.5"]}', 7.5),
        ("x", '{"x": 0}', 0),
        ("x", '{"x": null}', "empty"),
        ("x", '{"x": true}', "bad"),
        ("x", '{"x": NaN}', "bad"),
        ("x", '{"x": [1]}', "bad"),
        ("x", '{"x": 1' + "0" * 400 + "}", "bad"),
        ("x", "21.5", "bad"),
    ],
)
def test_what_a_message_holds(field, payload, expected):
    reader = MessageReader(site_of(f"sensors: {{a: {{topic: t, field: {field}}}}}"))
    [found] = reader.read("t", payload.encode(), False, NOW)
    assert found.kind == expected if isinstance(expected, str) else found == Report("a", expected, NOW, NOW)


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [
        (1.7e9, 1.7e9),
        ("1970-01-02T01:00:00.500000000+01:00", 86400.5),
        ("1970-01-02T00:00:00Z", 86400),
        (NOW + 5, NOW),
        (1.7e12, "bad"),
        ("yesterday", "bad"),
        (None, "bad"),
    ],
)
def test_a_messages_own_time(stamp, expected):
    reader = MessageReader(site_of("sensors: {a: {topic: t, field: x}}\ntime_field: at"))
    [found] = reader.read("t", json.dumps({"x": 1, "at": stamp}).encode(), False, NOW)
    assert (found.kind if expected == "bad" else found.time) == expected


def test_a_full_queue_drops_messages_and_marks_the_place(monkeypatch):
    monkeypatch.setattr("sensched.deploy.connection.MAX_WAITING", 2)
    connection = Connection(site_of("sensors: {a: {topic: t}}"))
    message = MQTTMessage(topic=b"t")
    message.payload = b"1"
    for _ in range(5):
        connection._on_message(None, None, message)
    assert connection.dropped == 3
    assert [type(connection.events.get()) for _ in range(connection.events.qsize())] == [
        Report,
        Report,
        Overflow,
    ]


def test_a_file_that_is_no_state_is_not_written_over(folder):
    Path("site.yaml").write_text("sensors: {a: {topic: t}}\nstate: site.yaml")
    with pytest.raises(SystemExit, match="to start afresh"):
        main(["serve", str(folder), "site.yaml"])


def test_the_small_install_tells_its_version_and_what_it_lacks(small_install):
    assert small_install("--version").stdout == f"sensched {sensched.__version__}\n"
    [line] = small_install("train").stderr.splitlines()
    assert "which the small install lacks" in line
