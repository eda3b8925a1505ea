"""The connection to an MQTT broker. A thread of paho's keeps it up, and puts what happens in a queue."""

import os
import ssl
import sys
import time
from queue import SimpleQueue
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from sensched.checks import InputError, some
from sensched.deploy.messages import MessageReader, Report, Skipped
from sensched.deploy.site import PASSWORD_VARIABLE, Broker, Site

MAX_WAITING = 50_000
# In seconds. A broker that stops answering is noticed after twice the keepalive.
KEEPALIVE = 15
LONGEST_RETRY = 8


class Change(NamedTuple):
    """The subscriptions have begun or ended, or a try to connect has failed."""

    is_up: bool
    description: str


class Overflow(NamedTuple):
    """The queue was full, so messages are missing at this place in it."""


Event = Report | Skipped | Change | Overflow


class Connection:
    """Subscribes to the sensors' topics. The broker keeps no messages for it while it is away.

    Attributes:
        events: all that happens, in order.
        dropped: how many messages found the queue full.
    """

    def __init__(self, site: Site) -> None:
        self.events: SimpleQueue[Event | None] = SimpleQueue()
        self.dropped = 0
        self._site = site
        self._reader = MessageReader(site)
        self._address = f"{site.broker.host}:{site.broker.port}"
        self._is_full = False
        self._was_refused = False
        # With a fixed id, the broker sends an earlier connection's last will before this one is online.
        client = self._client = Client(
            CallbackAPIVersion.VERSION2, site.topics.identifier, clean_session=True
        )
        _secure(client, site.broker)
        client.will_set(site.topics.availability, "offline", retain=True)
        client.reconnect_delay_set(1, LONGEST_RETRY)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_disconnect = self._on_subscribe, self._on_disconnect
        client.on_message = self._on_message

    def open(self) -> None:
        """Returns at once, whether or not the broker is there."""
        self._client.connect_async(self._site.broker.host, self._site.broker.port, KEEPALIVE)
        self._client.loop_start()

    def publish(self, topic: str, payload: str) -> None:
        """Publish a retained message. Without a connection, it is lost."""
        self._client.publish(topic, payload, retain=True)

    def close(self) -> None:
        self.publish(self._site.topics.availability, "offline")
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        self._was_refused = reason.is_failure
        if reason.is_failure:
            self.events.put(Change(False, f"the broker at {self._address} refuses the connection: {reason}"))
        else:
            client.subscribe([(topic, 0) for topic in self._reader.fields])

    def _on_connect_fail(self, *_: Any) -> None:
        # paho calls this while it handles the error.
        self.events.put(Change(False, f"cannot connect to {self._address}: {sys.exception()}"))

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: Any, _properties: Any) -> None:
        refused = [topic for topic, reason in zip(self._reader.fields, reasons) if reason.is_failure]
        but = f", but it refuses the topics {some(refused)}" if refused else ""
        self.events.put(Change(True, f"connected to {self._address}{but}"))

    def _on_disconnect(self, *_: Any) -> None:
        if not self._was_refused:
            self.events.put(Change(False, f"lost the connection to {self._address}"))

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        was_full, self._is_full = self._is_full, self.events.qsize() >= MAX_WAITING
        if self._is_full:
            self.dropped += 1
            if not was_full:
                self.events.put(Overflow())
            return
        # Only readings wait in the queue, so that large messages cannot fill the memory.
        for event in self._reader.read(message.topic, message.payload, message.retain, time.time()):
            self.events.put(event)


def _secure(client: Client, broker: Broker) -> None:
    password = os.environ.get(PASSWORD_VARIABLE) or None
    if broker.username is not None:
        client.username_pw_set(broker.username, password)
    elif password:
        raise InputError(f"{PASSWORD_VARIABLE} is set, so the site file needs broker.username")
    if broker.tls:
        try:
            client.tls_set_context(ssl.create_default_context(cafile=broker.ca_file))
        except OSError as error:
            raise InputError(
                f"broker.ca_file: cannot read certificates from {broker.ca_file}: {error}"
            ) from None
