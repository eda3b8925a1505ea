"""Finds the sensors' readings in the messages of an MQTT broker."""

import json
import math
import re
from datetime import datetime
from typing import Any, NamedTuple

from sensched.deploy.site import Field, Site

MAX_MESSAGE_BYTES = 2**16
# What ESPHome sends for a sensor without a reading, and what clears a retained message.
NO_READING = ("None", "nan", "")
DECIMAL = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# In seconds. A device's clock may be so far ahead of the gateway's.
CLOCK_TOLERANCE = 60


class Report(NamedTuple):
    """A reading that holds for `time`, and that the gateway `received` then or later. Both are in seconds."""

    name: str
    value: float
    time: float
    received: float


class Skipped(NamedTuple):
    """A message that gave no report. `kind` names the count that it goes into."""

    kind: str
    reason: str = ""


class MessageReader:
    """Knows which sensors each topic carries.

    Attributes:
        fields: by topic, the field of each of its sensors.
    """

    def __init__(self, site: Site) -> None:
        self._time_field = site.time_field
        self.fields: dict[str, dict[str, Field]] = {}
        for name, source in site.sensors.items():
            self.fields.setdefault(source.topic, {})[name] = source.field

    def read(
        self, topic: str, payload: bytes | bytearray, retained: bool, received: float
    ) -> list[Report | Skipped]:
        """What a message says of each sensor on its topic. No payload makes this raise."""
        if retained:
            return [Skipped("retained")]
        try:
            content = _decoded(payload, is_json=any(self.fields.get(topic, {}).values()))
        except ValueError as error:
            return [Skipped("bad", f"{topic}: {error}")]
        found: list[Report | Skipped] = []
        for name, field in self.fields.get(topic, {}).items():
            try:
                if (value := _at(field, content)) is not None and value not in NO_READING:
                    time = _time(self._time_field, content, received) if field else received
                    found.append(Report(name, _number(value), time, received))
                else:
                    found.append(Skipped("empty"))
            except ValueError as error:
                found.append(Skipped("bad", f"{topic}, for {name}: {error}"))
        return found


def _decoded(payload: bytes | bytearray, is_json: bool) -> Any:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise ValueError(f"it has {len(payload):,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}")
    try:
        text = payload.decode("utf-8-sig").strip()
    except UnicodeError:
        raise ValueError("it is not UTF-8") from None
    if not is_json or text in NO_READING:
        return text
    try:
        content = json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict | list):
        raise ValueError(f"{text[:40]!r} is no JSON object or list, but the site file gives a field")
    return content


def _at(field: Field, content: Any) -> Any:
    """None if there is nothing at that path."""
    for step in field:
        if isinstance(content, list) and step.isdecimal() and int(step) < len(content):
            content = content[int(step)]
        elif isinstance(content, dict):
            content = content.get(step)
        else:
            return None
    return content


def _number(value: Any) -> float:
    if isinstance(value, dict | list):
        raise ValueError("the field holds an object or a list, not a number")
    number = float(value) if isinstance(value, str) and DECIMAL.fullmatch(value) else value
    if not isinstance(number, float) or not math.isfinite(number):
        raise ValueError(f"{value!r:.40} is not a number")
    return number


def _time(field: Field, content: Any, received: float) -> float:
    if not field:
        return received
    stamp = _at(field, content)
    try:
        is_date = isinstance(stamp, str) and not DECIMAL.fullmatch(stamp)
        time = datetime.fromisoformat(stamp).timestamp() if is_date else _number(stamp)
    except (ValueError, OverflowError, OSError):
        raise ValueError(f"{'.'.join(field)} holds no time, in seconds or in ISO 8601") from None
    if time > received + CLOCK_TOLERANCE:
        raise ValueError(f"its time {stamp!r:.40} lies in the future")
    return min(time, received)
