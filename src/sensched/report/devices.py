"""Triggers as settings for real devices: filters for ESPHome, and reporting requests for Zigbee2MQTT."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sensched.checks import choice, place_of, some
from sensched.problem.sources.shared import Sensor
from sensched.triggers.fitted import Fitted

ESPHOME_HEAD = """\
# Filters for ESPHome. Give each device the entries of its own sensors.
# Each entry copies the sensor whose id is `source_id`. Give that sensor `internal: true`{interval}.
# The filter counts its readings. ESPHome's `or: [delta, heartbeat]` would follow another rule.
sensor:
"""
ESPHOME_ENTRY = """\
  # {quoted_name}
  - platform: copy
    source_id: {id}_reading
    id: {id}_report
    name: "{label}"
    filters:
      - lambda: |-
          static float last = NAN;
          static uint32_t waited = 0;
          waited++;
          if (std::isnan(x)) return {{}};
          if (waited < {heartbeat} && std::fabs(x - last) < {delta!r}f) return {{}};
          last = x;
          waited = 0;
          return x;
"""
LONGEST_ID = 40
ZIGBEE_TOPIC = "zigbee2mqtt/bridge/request/device/reporting/configure"
# In seconds. The next number would turn reporting off.
LONGEST_INTERVAL = 65_534
LARGEST_CHANGE = 32_767


class Quantity(NamedTuple):
    """How Zigbee reports a quantity.

    Attributes:
        raw_unit: one step of its attribute, in the `unit` that readings must have.
        usual: the range in which readings in that unit lie.
        words: a pattern for the names of such sensors.
    """

    cluster: str
    unit: str
    raw_unit: float
    usual: tuple[float, float]
    words: str


QUANTITIES = {
    "temperature": Quantity("msTemperatureMeasurement", "°C", 0.01, (-60, 60), "temp"),
    "humidity": Quantity("msRelativeHumidity", "%", 0.01, (1, 105), "hum|^rh"),
    "pressure": Quantity("msPressureMeasurement", "hPa", 1, (300, 1100), "pres|baro"),
}
NO_QUANTITY = "none"
# Readings that mostly keep within this range are taken for degrees Celsius, if their name says nothing.
MILD = (3, 35)
# A device's delta may differ from ours by this share without a warning.
FAR = 0.2


def esphome_filters(fitted: Fitted) -> str:
    """A package for ESPHome, with a sensor that reports on change for each of the recording's."""
    interval = ", and let it read once in each slot"
    if fitted.slot_seconds is not None:
        # ESPHome takes neither an exponent nor a part of a millisecond.
        interval = f" and `update_interval: {max(round(fitted.slot_seconds, 3), 0.001):.15g}s`"
    entries = [
        # ESPHome would expand ${...} in a name, so the user's text stands in a comment alone.
        ESPHOME_ENTRY.format(
            quoted_name=json.dumps(sensor["name"]),
            id=own_id,
            # To ESPHome, "none" means no name, even in quotes.
            label="none_" if own_id == "none" else own_id,
            **sensor,
        )
        for sensor, own_id in zip(fitted.entry()["sensors"], device_ids(fitted.names))
    ]
    return ESPHOME_HEAD.format(interval=interval) + "".join(entries)


def device_ids(names: Sequence[str]) -> list[str]:
    """Distinct identifiers of letters, digits and underscores, which are as near to the `names` as can be."""
    ids: list[str] = []
    for place, name in enumerate(names):
        word = re.sub(r"[^a-z0-9]+", "_", name.lower())[:LONGEST_ID].strip("_")
        if not word[:1].isalpha():
            word = f"sensor_{word or place}"
        while word in ids:
            word += f"_{place}"
        ids.append(word)
    return ids


def checked_quantities(given: Any, names: Sequence[str]) -> dict[str, str]:
    """The setting `triggers.quantity`, by sensor. It is null, one quantity, or a mapping of some names."""
    if not isinstance(given, Mapping):
        given = {} if given is None else dict.fromkeys(names, given)
    for name, quantity in given.items():
        place_of(str(name), names, "triggers.quantity")
        choice("triggers.quantity", quantity, [*QUANTITIES, NO_QUANTITY])
    return {str(name): quantity for name, quantity in given.items()}


def zigbee_requests(fitted: Fitted, setting: Any) -> tuple[list[dict[str, Any]], list[str]]:
    """A message for each sensor of a known quantity, and what their reader must know.

    Args:
        setting: `triggers.quantity`. The quantities that it leaves open are guessed.
    """
    seconds = fitted.slot_seconds
    if seconds is None or not 1 <= seconds <= LONGEST_INTERVAL:
        return [], [f"Zigbee needs slots of 1 to {LONGEST_INTERVAL:,} seconds, so it gets no requests."]
    given = checked_quantities(setting, fitted.names)
    quantities = {sensor.name: given.get(sensor.name) or _guessed(sensor) for sensor in fitted.model.sensors}
    requests: list[dict[str, Any]] = [
        {"topic": ZIGBEE_TOPIC, "payload": _payload(sensor, QUANTITIES[quantity], seconds)}
        for sensor, quantity in zip(fitted.entry()["sensors"], quantities.values())
        if quantity != NO_QUANTITY
    ]
    notes = _notes_on_guesses({name: one for name, one in quantities.items() if name not in given})
    notes += _notes_on_steps(fitted, quantities, seconds)
    if any(one["payload"]["maximum_report_interval"] == LONGEST_INTERVAL for one in requests):
        notes.append(
            "Zigbee allows no heartbeat above 18.2 hours, so its devices will send some more packets."
        )
    return requests, notes


def _guessed(sensor: Sensor) -> str:
    """By its name, if its readings suit that. Otherwise by whether they look like an air temperature."""
    for key, quantity in QUANTITIES.items():
        if re.search(quantity.words, sensor.name, re.IGNORECASE):
            low, high = quantity.usual
            return key if low <= sensor.offset <= high else NO_QUANTITY
    is_mild = MILD[0] < sensor.offset - sensor.scale and sensor.offset + sensor.scale < MILD[1]
    return "temperature" if is_mild else NO_QUANTITY


def _notes_on_steps(fitted: Fitted, quantities: Mapping[str, str], seconds: float) -> list[str]:
    """Warns of the deltas that Zigbee's whole steps cannot follow."""
    far = []
    for sensor, key in zip(fitted.entry()["sensors"], quantities.values()):
        if key in QUANTITIES:
            delta = _payload(sensor, QUANTITIES[key], seconds)["reportable_change"] * QUANTITIES[key].raw_unit
            far += [f"{sensor['name']} ({delta:g})"] if abs(delta / sensor["delta"] - 1) > FAR else []
    warning = "Warning: Zigbee's steps give these another delta, for which the estimates do not hold"
    return [f"{warning}: {some(far)}."] if far else []


def _payload(sensor: Mapping[str, Any], quantity: Quantity, seconds: float) -> dict[str, Any]:
    return {
        "id": sensor["name"],
        "endpoint": 1,
        "cluster": quantity.cluster,
        "attribute": "measuredValue",
        "minimum_report_interval": round(seconds),
        "maximum_report_interval": min(round(sensor["heartbeat"] * seconds), LONGEST_INTERVAL),
        # The least whole number of raw steps that reaches delta.
        "reportable_change": min(math.ceil(round(sensor["delta"] / quantity.raw_unit, 9)), LARGEST_CHANGE),
    }


def _notes_on_guesses(guesses: Mapping[str, str]) -> list[str]:
    parts = []
    for key in dict.fromkeys(guesses.values()):
        names = some([name for name, one in guesses.items() if one == key], 4)
        what = (
            f"take {names} for {key} in {QUANTITIES[key].unit}"
            if key in QUANTITIES
            else f"leave out {names}, of unknown quantity or unit"
        )
        parts.append(what)
    return (
        [f"The Zigbee requests {'; they '.join(parts)}. That is a guess: see triggers.quantity."]
        if parts
        else []
    )
