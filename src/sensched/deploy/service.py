"""Runs a monitor on an MQTT broker: takes in reports, publishes estimates, and saves its state."""

import json
import math
import time
from contextlib import suppress
from queue import Empty

from sensched.checks import InputError, some, tell
from sensched.deploy.connection import Change, Connection, Event, Overflow
from sensched.deploy.messages import Report, Skipped
from sensched.deploy.monitor import Monitor
from sensched.deploy.site import Site

COUNTS = ("reports", "repeats", "retained", "empty", "bad", "failed_saves")
# Saving and publishing take at most this share of the time.
UPDATE_SHARE = 0.1
LONGEST_REST = 10
# Until this share of a sensor's heartbeat has passed, the same value in JSON is taken for a cached one.
REPEAT_SHARE = 0.9
# In seconds. Each kind of trouble is logged at most so often.
LOG_INTERVAL = 60


class Service:
    """Making one restores the saved state. Only the thread that calls `run` touches the monitor."""

    def __init__(self, monitor: Monitor, site: Site) -> None:
        self._monitor = monitor
        self._site = site
        self._connection = Connection(site)
        self._counts = dict.fromkeys(COUNTS, 0)
        self._last_reports: dict[str, Report] = {}
        self._last_change = Change(False, "")
        self._logged: dict[str, float] = {}
        self._estimates_due = self._health_due = False
        self._rest_until = 0.0
        if site.state.exists():
            self._restore()
        # How far the service's present lies behind the clock. With `time_field`, the messages decide that.
        self._lag = 0.0
        if site.time_field:
            self._lag = (
                math.inf if monitor.time is None else max(0.0, site.state.stat().st_mtime - monitor.time)
            )

    def run(self) -> None:
        """Serve until `stop` is called."""
        if unheard := [name for name in self._monitor.names if name not in self._site.sensors]:
            tell(f"the site file has no topic for {some(unheard)}, so their estimates rest on the others")
        if self._monitor.counts_slots:
            tell("warning: the run's recording had no times, so a slot is taken to last one second")
        self._connection.open()
        try:
            while True:
                self._follow_clock()
                with suppress(Empty):
                    if (event := self._connection.events.get(timeout=min(self._time_to_update(), 1))) is None:
                        break
                    self._take(event)
                if not self._time_to_update():
                    self._update()
            self._update()
        finally:
            self._connection.close()

    def stop(self) -> None:
        """Makes `run` take in what is waiting, save, and return. A signal handler may call it."""
        self._connection.events.put(None)

    def _restore(self) -> None:
        try:
            self._monitor.restore_state(self._site.state)
        except InputError as error:
            raise InputError(
                f"{error}; to start afresh, delete it, or set another `state` in the site file"
            ) from None
        self._interrupt()
        tell(f"going on from {self._site.state}")

    def _take(self, event: Event) -> None:
        self._health_due = True
        if isinstance(event, Report):
            self._report(event)
        elif isinstance(event, Skipped):
            self._skip(event)
        elif isinstance(event, Overflow):
            self._interrupt()
            self._warn("overflow", "messages come faster than they can be taken in, so some are dropped")
        elif event != self._last_change:
            self._last_change = event
            if event.is_up:
                tell(event.description)
                self._announce()
            else:
                tell(f"{event.description}; trying again")
                self._interrupt()

    def _follow_clock(self) -> None:
        """If the gateway's clock has stepped back, the monitor's goes on from where it was."""
        newest = self._monitor.time
        behind = 0.0 if newest is None else newest - (time.time() - self._lag)
        if behind > self._monitor.slot_seconds and not self._site.time_field:
            self._lag -= behind
            self._interrupt()
            self._warn(
                "clock", f"the clock has gone back by {behind:,.0f} s; the monitor goes on where it was"
            )

    def _report(self, report: Report) -> None:
        self._follow_clock()
        if not self._site.time_field:
            report = report._replace(time=report.time - self._lag)
        if self._is_repeat(report):
            self._counts["repeats"] += 1
            return
        try:
            if not self._monitor.report(report.name, report.value, report.time):
                raise InputError(f"its time lies far before the last report of {report.name}")
        except InputError as error:
            self._skip(Skipped("bad", f"{self._site.sensors[report.name].topic}: {error}"))
            return
        self._counts["reports"] += 1
        self._estimates_due = True
        if self._site.time_field:
            self._lag = min(self._lag, report.received - report.time)
        if report.time >= self._last_reports.get(report.name, report).time:
            self._last_reports[report.name] = report

    def _is_repeat(self, report: Report) -> bool:
        """Zigbee2MQTT sends all of a device's last values whenever it has a new one."""
        last = self._last_reports.get(report.name)
        if last is None or last.value != report.value or not self._site.sensors[report.name].field:
            return False
        return (
            0 <= report.time - last.time < REPEAT_SHARE * self._monitor.heartbeat_seconds.get(report.name, 0)
        )

    def _skip(self, skipped: Skipped) -> None:
        self._counts[skipped.kind] += 1
        if skipped.reason:
            self._warn(skipped.kind, f"bad message {self._counts[skipped.kind]:,}, on {skipped.reason}")

    def _interrupt(self) -> None:
        self._monitor.interrupt()
        # After a gap, even an unchanged value is news.
        self._last_reports.clear()

    def _announce(self) -> None:
        """A broker that was restarted may have lost all retained messages."""
        topics = self._site.topics
        for topic, announcement in topics.announcements(self._monitor.names).items():
            self._connection.publish(topic, json.dumps(announcement))
        self._connection.publish(topics.availability, "online")
        self._estimates_due = True

    def _time_to_next_slot(self) -> float:
        """In seconds, up to its middle. It is infinite as long as the present is not known."""
        newest = self._monitor.time
        if newest is None:
            return math.inf
        return newest + self._monitor.slot_seconds - (time.time() - self._lag)

    def _time_to_update(self) -> float:
        due_in = 0.0 if self._estimates_due or self._health_due else self._time_to_next_slot()
        return max(0.0, due_in, self._rest_until - time.monotonic())

    def _update(self) -> None:
        started = time.monotonic()
        if (self._estimates_due or self._time_to_next_slot() <= 0) and self._lag < math.inf:
            self._publish_estimates(time.time() - self._lag)
        health = self._counts | {
            "dropped": self._connection.dropped,
            "needs_refit": self._monitor.needs_refit,
        }
        self._connection.publish(self._site.topics.health, json.dumps(health))
        self._estimates_due = self._health_due = False
        self._rest_until = started + min((time.monotonic() - started) / UPDATE_SHARE, LONGEST_REST)

    def _publish_estimates(self, present: float) -> None:
        """The state is saved first, so that a restart never takes back what was published."""
        newest = self._monitor.time
        estimates = self._monitor.estimate(present if newest is None else max(present, newest))
        try:
            self._monitor.save_state(self._site.state)
        except OSError as error:
            self._counts["failed_saves"] += 1
            self._warn("save", f"cannot save the state in {self._site.state}: {error.strerror or error}")
        # The clock has the true time, whatever steps it has made.
        shown = present if self._site.time_field else present + self._lag
        for name, estimate in estimates.items():
            payload = json.dumps(vars(estimate) | {"time": shown})
            self._connection.publish(self._site.topics.estimate(name), payload)

    def _warn(self, kind: str, message: str) -> None:
        now = time.monotonic()
        if now >= self._logged.get(kind, -math.inf) + LOG_INTERVAL:
            self._logged[kind] = now
            tell(message)
