"""The scheduler file: a trained policy as arrays and a JSON header, in an .npz without pickles."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import numpy as np

from sensched.agents.dqn.policy import DqnPolicy
from sensched.agents.joint.policy import ValuePolicy
from sensched.agents.matching.periodic_policy import ImprovedPeriodicPolicy
from sensched.agents.matching.policy import MatchingPolicy
from sensched.atomic import replacing
from sensched.checks import InputError
from sensched.problem.knowledge import Knowledge
from sensched.problem.parts.hopping import Hops
from sensched.problem.radio import Radio
from sensched.problem.robust_estimator import ReadingLimits
from sensched.problem.simulator import first_observation
from sensched.problem.sources.kinds import restore_source
from sensched.problem.sources.recording import Recording
from sensched.readers.documents.loading import check_format, read_arrays
from sensched.readers.text import reading
from sensched.scheduling.protocol import Deployable, Policy
from sensched.storage.archives import verified
from sensched.storage.round_trip import check_storable
from sensched.storage.versions import FORMATS, earlier_policies, to_json, upgraded

SCHEDULER_FORMAT = FORMATS["scheduler"]
SCHEDULER_FILE = "scheduler.npz"
KINDS: dict[str, type[Deployable]] = {
    "dqn": DqnPolicy,
    "worths": MatchingPolicy,
    "value": ValuePolicy,
    "table": ImprovedPeriodicPolicy,
}


def write_archive(path: Path, version: int, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    text = np.frombuffer(to_json({"format": version, **header}, None).encode(), np.uint8)
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, header=text, **arrays)


@contextmanager
def reading_archive(
    path: Path, version: int, what: str, finite: bool = True
) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
    """Yield the header and arrays. Missing or misshapen ones are damage, and with `finite` infinite ones."""
    with reading(path) as file:
        arrays = read_arrays(verified(file))
        try:
            header = json.loads(arrays.pop("header").tobytes())
            check_format(header, version)
            if finite and not all(np.isfinite(array).all() for array in arrays.values()):
                raise ValueError
            yield header, arrays
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError):
            raise InputError(f"the file is damaged, or is not {what}") from None


def can_store(policy: Policy) -> bool:
    """A subclass may decide otherwise than the class that a file would give back."""
    stored = cast(Deployable, policy).stored() if Deployable in type(policy).__mro__ else None
    if stored is None or cast(Deployable, policy).knowledge.extension is not None:
        return False
    return type(policy) in _classes(stored.kind)


def save_policy(policy: Any, path: Path, recording: Recording | None = None) -> None:
    """Of its `recording`, the file keeps the slot's length and what is usual for each sensor."""
    if getattr(getattr(policy, "knowledge", None), "extension", None) is not None:
        raise InputError("no gateway runs an extension, so there is no scheduler file; train with a folder")
    if not can_store(policy):
        raise InputError("a scheduler file cannot express this policy")
    knowledge = policy.knowledge
    check_storable(knowledge.processes, knowledge.radio)
    stored = policy.stored()
    header = {
        "channels": knowledge.channels,
        "levels": knowledge.levels,
        "per_link": knowledge.per_link,
        "sensor_labels": knowledge.sensor_labels,
        "hops": knowledge.hops and asdict(knowledge.hops),
        "kind": stored.kind,
        "settings": stored.settings,
        "radio": knowledge.radio.entry(),
        "processes": [process.entry() for process in knowledge.processes],
    }
    if recording is not None:
        header["recording"] = {
            "slot_seconds": recording.slot_seconds,
            "limits": ReadingLimits.of(recording.training),
        }
    write_archive(path, SCHEDULER_FORMAT, header, stored.arrays)


def load_policy(path: Path) -> Deployable:
    with reading_archive(path, SCHEDULER_FORMAT, "a scheduler") as (header, arrays):
        header = upgraded("scheduler", header)
        knowledge = Knowledge(
            processes=[restore_source(entry) for entry in header["processes"]],
            channels=header["channels"],
            levels=header["levels"],
            radio=Radio(**header["radio"]),
            per_link=header["per_link"],
            sensor_labels=header["sensor_labels"],
            hops=header["hops"] and Hops.from_entry(header["hops"]),
        )
        policy = _classes(header["kind"])[0].restore(knowledge, header["settings"], arrays)
        _try_one_slot(policy)
        return policy


def recording_facts(path: Path) -> tuple[float | None, ReadingLimits]:
    """What `save_policy` has kept of a recording. Other files give None and the defaults."""
    with reading_archive(path, SCHEDULER_FORMAT, "a scheduler") as (header, _):
        facts = header.get("recording", {})
        return facts.get("slot_seconds"), ReadingLimits(*facts.get("limits", ()))


def fingerprint(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _classes(kind: str) -> tuple[type[Deployable], ...]:
    return (KINDS[kind],) if kind in KINDS else earlier_policies(kind)


def _try_one_slot(policy: Deployable) -> None:
    """Arrays that do not fit together should fail now, and not in the gateway's loop."""
    observation = first_observation(policy.knowledge)
    policy.reset(1, np.random.default_rng(0))
    action = policy.act(observation)
    policy.observe(observation, action, action >= 0)
