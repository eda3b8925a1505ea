"""The MQTT topics on which the service publishes, and how it announces them to Home Assistant."""

import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from sensched.version import VERSION


@dataclass(frozen=True)
class Topics:
    """A sensor's name fills one level of a topic. The service's own topics have two, so they never collide.

    Attributes:
        prefix: the start of the service's topics.
        discovery: the start of Home Assistant's. None announces nothing.
    """

    prefix: str
    discovery: str | None

    @property
    def availability(self) -> str:
        return f"{self.prefix}/service/availability"

    @property
    def health(self) -> str:
        return f"{self.prefix}/service/health"

    @property
    def identifier(self) -> str:
        """Names this service to the broker and to Home Assistant."""
        return f"sensched_{_as_identifier(self.prefix)}"

    def estimate(self, name: str) -> str:
        return f"{self.prefix}/{as_level(name)}"

    def announcements(self, names: list[str]) -> dict[str, dict[str, Any]]:
        """The messages of Home Assistant's MQTT discovery, by topic."""
        if self.discovery is None:
            return {}
        start = f"{self.discovery}/sensor/{self.identifier}"
        return {f"{start}/{_as_identifier(name)}/config": self._announcement(name) for name in names}

    def published(self, names: list[str]) -> set[str]:
        return {self.availability, self.health, *map(self.estimate, names), *self.announcements(names)}

    def _announcement(self, name: str) -> dict[str, Any]:
        return {
            "name": name,
            "unique_id": f"{self.identifier}--{_as_identifier(name)}",
            "state_topic": self.estimate(name),
            "value_template": "{{ value_json.value }}",
            "json_attributes_topic": self.estimate(name),
            "availability_topic": self.availability,
            "state_class": "measurement",
            "device": {"identifiers": [self.identifier], "name": self.prefix, "sw_version": VERSION},
        }


def as_level(name: str) -> str:
    """`name` as one level of a topic. What MQTT reserves or forbids is written as in a URL, and so is %."""
    return "".join(
        character if character.isprintable() and character not in "/+#%" else quote(character, safe="")
        for character in name
    )


def _as_identifier(name: str) -> str:
    """Home Assistant allows letters, digits, _ and -. The last one starts the code of any other byte."""
    return re.sub(rb"\W", lambda match: b"-%02x" % match[0][0], name.encode()).decode()
