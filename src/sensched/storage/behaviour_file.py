"""What a policy did, saved for reports that cannot run it: they never import a user's code."""

from pathlib import Path

import numpy as np

from sensched.analysis.scoring.behaviour import Record
from sensched.analysis.scoring.policy_maps import Behaviour, View
from sensched.analysis.scoring.replay import Slot
from sensched.problem.observation import Observation
from sensched.storage.scheduler_file import reading_archive, write_archive
from sensched.storage.versions import BEHAVIOUR_FORMAT

Arrays = dict[str, np.ndarray]
RECORDED = ("actions", "acks", "costs", "holding_times")


def save_behaviour(behaviour: Behaviour, path: Path) -> None:
    seen = behaviour.seen
    arrays = {name: getattr(seen, name) for name in RECORDED} | _prefixed("last.", seen.last.arrays())
    if seen.replayed is not None:
        arrays |= _prefixed("replayed.", seen.replayed._asdict())
    if (view := behaviour.view) is not None:
        arrays |= {"pair": np.array(view.pair), "waits": view.waits, "channels": behaviour.channels}
        arrays |= _prefixed("around.", view.around.arrays())
    write_archive(path, BEHAVIOUR_FORMAT, {}, arrays)


def load_behaviour(path: Path) -> Behaviour:
    # A cost that has overflowed is infinite.
    with reading_archive(path, BEHAVIOUR_FORMAT, "a record of behaviour", finite=False) as (_, arrays):
        return _behaviour(arrays)


def _behaviour(arrays: Arrays) -> Behaviour:
    replayed = _with_prefix("replayed.", arrays)
    seen = Record(
        **{name: arrays[name] for name in RECORDED},
        last=Observation(**_with_prefix("last.", arrays)),
        replayed=Slot(**replayed) if replayed else None,
    )
    if "pair" not in arrays:
        return Behaviour(seen)
    first, second = arrays["pair"].tolist()
    view = View((first, second), arrays["waits"], Observation(**_with_prefix("around.", arrays)))
    return Behaviour(seen, view, arrays["channels"])


def _prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def _with_prefix(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
