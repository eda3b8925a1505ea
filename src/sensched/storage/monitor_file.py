"""The monitor file: triggers and their estimator, as arrays and a JSON header in an .npz without pickles."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from sensched.agents.numpy_layers import Layers
from sensched.problem.sources.kinds import restore_source
from sensched.problem.sources.shared import SharedProcess
from sensched.storage.scheduler_file import reading_archive, write_archive
from sensched.storage.versions import MONITOR_FORMAT
from sensched.triggers.estimator import Estimator
from sensched.triggers.fitted import Fitted
from sensched.triggers.rule import Link, Triggers

MONITOR_FILE = "monitor.npz"


def save_fitted(fitted: Fitted, path: Path) -> None:
    header = {"model": fitted.model.entry(), "link": asdict(fitted.link), "slot_seconds": fitted.slot_seconds}
    arrays = asdict(fitted.triggers) | {"resolutions": fitted.estimator.resolutions}
    write_archive(path, MONITOR_FORMAT, header, arrays | fitted.estimator.network.arrays())


def load_fitted(path: Path) -> Fitted:
    with reading_archive(path, MONITOR_FORMAT, "a monitor") as (header, arrays):
        model = restore_source(header["model"])
        if not isinstance(model, SharedProcess):
            raise TypeError
        fitted = Fitted(
            model,
            Triggers(arrays["deltas"], arrays["heartbeats"]),
            Link(**header["link"]),
            Estimator(Layers.restore(arrays, None), arrays["resolutions"]),
            header["slot_seconds"],
        )
        # Arrays that do not fit together should fail now, and not in the gateway's loop.
        nobody = np.zeros((1, model.sensor_count), bool)
        fitted.estimator(fitted.listener().step(nobody, nobody))
        return fitted
