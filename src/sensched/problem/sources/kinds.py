"""Builds a source again from its `entry()`."""

from collections.abc import Mapping
from typing import Any

from sensched.checks import call, choice
from sensched.problem.sources.age import Age, AgeTable
from sensched.problem.sources.control import Loop
from sensched.problem.sources.process import Process
from sensched.problem.sources.protocol import Source
from sensched.problem.sources.shared import Sensor, SharedLoop, SharedProcess

COSTS: dict[str, Any] = {"error": Process, "lqg": Loop, "age": Age}


def restore_source(entry: Mapping[str, Any]) -> Source:
    """The source whose `entry()` this is."""
    cost = choice("cost", entry.get("cost", "error"), list(COSTS))
    kind = AgeTable if "costs" in entry else COSTS[cost]
    fields = {name: value for name, value in entry.items() if name not in ("cost", "time")}
    if "sensors" in entry:
        kind = SharedLoop if cost == "lqg" else SharedProcess
        fields["sensors"] = [call("a sensor's keys", Sensor, **sensor) for sensor in entry["sensors"]]
    return call("its keys", kind, **fields)
