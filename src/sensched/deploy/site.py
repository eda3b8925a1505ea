"""The site file, which tells the service where the broker is and on which topics the sensors report."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from sensched.checks import InputError, blame, flag, listed, nearest, some, whole
from sensched.deploy.topics import Topics, as_level
from sensched.readers.documents.loading import check_format, read_document
from sensched.readers.text import read_unicode, reading

SITE_FORMAT = 1
PASSWORD_VARIABLE = "SENSCHED_MQTT_PASSWORD"
PASSWORD_KEY = re.compile(r"^[^#\n]*\bpassword[\"']?\s*[:=]", re.IGNORECASE | re.MULTILINE)
SITE_KEYS = ["format", "broker", "sensors", "publish", "state", "discovery", "time_field"]
BROKER_KEYS = ["host", "port", "tls", "ca_file", "username"]
# A name or an address. A URL could hold a password.
HOST = re.compile(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|([\da-fA-F]{0,4}:){2,7}[\d.a-fA-F]{0,15}", re.ASCII)
LONGEST_TEXT = 1000
SITE_TEMPLATE = """\
# For `sensched serve`. Put in the topic on which each sensor reports.
# For JSON, add the path to the reading, as in {{topic: tele/hall/SENSOR, field: AM2301.Humidity}}.
format: {format}
broker:
  host: 127.0.0.1
  port: 1883
sensors:
{sensors}
publish: sensched
state: site_state.npz
"""

Field = tuple[str, ...]
"""The keys, and positions in lists, that lead into nested JSON. It is empty for a bare number."""


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool
    ca_file: Path | None
    username: str | None


@dataclass(frozen=True)
class Subscription:
    """Where a sensor's readings are."""

    topic: str
    field: Field


@dataclass(frozen=True)
class Site:
    """The contents of a site file, which docs/serve.md explains."""

    broker: Broker
    sensors: dict[str, Subscription]
    topics: Topics
    state: Path
    time_field: Field


def site_template(names: list[str]) -> str:
    """A site file for these sensors, in which the user has to correct the topics."""
    lines = [f"  {_quoted(name)}: {{topic: {_quoted(f'sensors/{as_level(name)}')}}}" for name in names]
    return SITE_TEMPLATE.format(format=SITE_FORMAT, sensors="\n".join(lines))


def read_site(path: str | Path, names: list[str]) -> Site:
    """Read and check a site file, for a monitor whose sensors have these `names`."""
    with reading(path) as file:
        # This comes first, because the parser's own messages may quote the text.
        if PASSWORD_KEY.search(read_unicode(file)):
            raise InputError(f"take the password out, and put it in the environment as {PASSWORD_VARIABLE}")
        document = read_document(file, unicode_only=True)
        check_format(document, SITE_FORMAT)
        entries = _section("the file", document, SITE_KEYS)
        discovery = document.get("discovery", "homeassistant")
        topics = Topics(
            _prefix("publish", entries.get("publish", "sensched")),
            None if discovery in (None, False) else _prefix("discovery", discovery),
        )
        return Site(
            _broker(_section("broker", entries.get("broker", {}), BROKER_KEYS), file.parent),
            _sensors(entries.get("sensors"), names, topics.published(names)),
            topics,
            _path("state", entries.get("state", f"{file.stem}_state.npz"), file.parent),
            _field("time_field", entries.get("time_field")),
        )


def _broker(entries: dict[str, Any], folder: Path) -> Broker:
    host = _text("broker.host", entries.get("host", "127.0.0.1"))
    if not HOST.fullmatch(host):
        raise InputError("broker.host must be a bare name or address, without mqtt://, a user or a port")
    tls = flag("broker.tls", entries.get("tls", False))
    port = whole("broker.port", entries.get("port", 8883 if tls else 1883))
    if port > 65535:
        raise InputError(f"broker.port must be at most 65535, not {port}")
    if "ca_file" in entries and not tls:
        raise InputError("broker.ca_file needs `tls: true`")
    ca_file = _path("broker.ca_file", entries["ca_file"], folder) if "ca_file" in entries else None
    username = _text("broker.username", entries["username"]) if "username" in entries else None
    return Broker(host, port, tls, ca_file, username)


def _sensors(entries: Any, names: list[str], published: set[str]) -> dict[str, Subscription]:
    if not isinstance(entries, dict) or not entries:
        raise InputError("sensors must give each sensor's topic, as in `hall: {topic: home/hall}`")
    sources: dict[str, Subscription] = {}
    for key, entry in entries.items():
        name = _known("sensor", str(key), names)
        with blame(f"sensor {name!r}"):
            settings = _section("its entry", entry, ["topic", "field"])
            source = Subscription(
                _topic("topic", settings.get("topic")), _field("field", settings.get("field"))
            )
            if source.topic in published:
                raise InputError(f"the service itself publishes on {source.topic}: change `publish`")
            others = [other.field for other in sources.values() if other.topic == source.topic]
            if source.field in others:
                raise InputError("another sensor has the same topic and field")
            if others and not all([source.field, *others]):
                raise InputError("one topic cannot carry both bare numbers and JSON")
        sources[name] = source
    return sources


def _section(what: str, value: Any, keys: list[str]) -> dict[str, Any]:
    """The entries of a mapping that may have only these `keys`. One that is left empty is left out."""
    if not isinstance(value, dict):
        raise InputError(f"{what} must be a mapping, with the keys {some(keys)}")
    entries = {_known("key", str(key).partition(":")[0], keys): item for key, item in value.items()}
    if entries.keys() != value.keys():
        raise InputError(f"{what} needs a space after each colon")
    return {key: item for key, item in entries.items() if item is not None}


def _known(kind: str, name: str, known: list[str]) -> str:
    if name not in known:
        near = nearest(name, known)
        advice = f"did you mean {near!r}?" if near else f"the {kind}s are {some(known)}"
        raise InputError(f"there is no {kind} {name!r}; {advice}")
    return name


def _text(what: str, value: Any) -> str:
    if not isinstance(value, str) or not value.isprintable() or not 0 < len(value) <= LONGEST_TEXT:
        raise InputError(f"{what} must be given as a line of text; put a number in quotes")
    return value


def _topic(what: str, value: Any) -> str:
    if set(_text(what, value)) & set("+#"):
        raise InputError(f"{what} must be written out, without the wildcards + and #")
    return str(value)


def _prefix(what: str, value: Any) -> str:
    if _topic(what, value).startswith("$") or value.endswith("/"):
        raise InputError(f"{what} must neither start with $ nor end with /")
    return str(value)


def _path(what: str, value: Any, folder: Path) -> Path:
    return folder / os.path.expanduser(_text(what, value))


def _field(what: str, value: Any) -> Field:
    if value is None:
        return ()
    steps = value.split(".") if isinstance(value, str) else listed(value)
    if not steps or any(type(step) not in (str, int) or step == "" for step in steps):
        raise InputError(f"{what} must be a path such as object.values.0, or a list of its keys")
    return tuple(map(str, steps))


def _quoted(text: str) -> str:
    """In quotes, so that YAML takes no name for a number, and with escapes for what is not printable."""
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=math.inf).strip()
