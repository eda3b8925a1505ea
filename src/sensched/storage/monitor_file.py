"""The monitor file: triggers and their estimator, as arrays and a JSON header in an .npz without pickles."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from sensched.agents.numpy_layers import Layers
from sensched.checks import InputError, number
from sensched.problem.parts.protocol import State
from sensched.problem.robust_estimator import ReadingLimits
from sensched.problem.sources.kinds import restore_source
from sensched.problem.sources.recording import states_are_readings
from sensched.storage.scheduler_file import SCHEDULER_FILE, SCHEDULER_FORMAT, reading_archive, write_archive
from sensched.storage.versions import MONITOR_FORMAT
from sensched.triggers.estimator import Estimator
from sensched.triggers.fitted import Fitted
from sensched.triggers.rule import RetryingLink, Triggers

MONITOR_FILE = "monitor.npz"


def save_fitted(fitted: Fitted, path: Path) -> None:
    header = {
        "processes": [fitted.model.entry()],
        "recording": {"slot_seconds": fitted.slot_seconds, "limits": fitted.limits},
        "link": asdict(fitted.link),
        "usual_surprise": fitted.usual_surprise,
    }
    write_archive(path, MONITOR_FORMAT, header, fitted.arrays())


def open_fitted(path: Path, slot_seconds: float | None = None) -> Fitted:
    """From a monitor file, the scheduler file of a recording, or a folder with either.

    Args:
        slot_seconds: the length of a slot, for a file that does not hold it.
    """
    if path.is_dir():
        path /= SCHEDULER_FILE if (path / SCHEDULER_FILE).exists() else MONITOR_FILE
    with reading_archive(path, max(MONITOR_FORMAT, SCHEDULER_FORMAT), "a monitor") as (header, arrays):
        fitted = _without_triggers(header, slot_seconds)
        if "link" in header:
            fitted = _with_triggers(fitted, header, arrays)
        # Arrays that do not fit together should fail now, and not in the gateway's loop.
        nobody = np.zeros((1, len(fitted.names)), bool)
        fitted.method(fitted.listener().step(nobody, nobody))
        return fitted


def _without_triggers(header: dict[str, Any], slot_seconds: float | None) -> Fitted:
    model, *others = (restore_source(entry) for entry in header["processes"])
    if others or not states_are_readings(model):
        raise InputError("a monitor needs a run on a recording; this one opens with load_scheduler")
    recording = header.get("recording")
    if recording is None and slot_seconds is None:
        raise InputError(
            "it does not hold the length of its slots: train again, or give load_monitor its slot_seconds"
        )
    recording = recording or {"slot_seconds": None, "limits": ReadingLimits()}
    seconds = recording["slot_seconds"]
    if slot_seconds is not None and seconds not in (None, slot_seconds):
        raise InputError(f"its slots last {seconds:g} s, so slot_seconds must be left out")
    if slot_seconds is not None:
        seconds = number("slot_seconds", slot_seconds, strict=True)
    return Fitted(model, seconds, ReadingLimits(*recording["limits"]))  # type: ignore[arg-type]


def _with_triggers(fitted: Fitted, header: dict[str, Any], arrays: State) -> Fitted:
    if header["format"] > MONITOR_FORMAT:
        raise InputError("a newer version of sensched has written it")
    return replace(
        fitted,
        triggers=Triggers(arrays["deltas"], arrays["heartbeats"]),
        link=RetryingLink(**header["link"]),
        estimator=Estimator(Layers.restore(arrays, None), arrays["resolutions"], float(arrays["weight"])),
        usual_surprise=float(header["usual_surprise"]),
    )
