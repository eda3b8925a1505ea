"""The scheduler file: a trained policy as arrays and a JSON header, in an .npz without pickles."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sensched.atomic import replacing
from sensched.checks import InputError
from sensched.files.documents import check_format, read_arrays, to_json
from sensched.files.scenarios import process_entries
from sensched.files.text import reading
from sensched.model.process import Process
from sensched.model.scenario import Knowledge
from sensched.model.simulator import first_observation
from sensched.policies.dqn import DqnPolicy, Encoding
from sensched.policies.matching import MatchingPolicy

SCHEDULER_FORMAT = 1
SCHEDULER_FILE = "scheduler.npz"
Trained = DqnPolicy | MatchingPolicy


def write_archive(path: Path, version: int, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    text = np.frombuffer(to_json({"format": version, **header}, None).encode(), np.uint8)
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, header=text, **arrays)


@contextmanager
def reading_archive(
    path: Path, version: int, what: str
) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
    """Yield the header and arrays. Whatever turns out to be missing or misshapen counts as damage."""
    with reading(path) as file:
        arrays = read_arrays(file)
        try:
            header = json.loads(arrays.pop("header").tobytes())
            check_format(header, version)
            if not all(np.isfinite(array).all() for array in arrays.values()):
                raise ValueError
            yield header, arrays
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError):
            raise InputError(f"the file is damaged, or is not {what}") from None


def save_policy(policy: Trained, path: Path) -> None:
    knowledge = policy.knowledge
    header: dict[str, Any] = {"channels": knowledge.channels, "levels": knowledge.levels}
    if isinstance(policy, DqnPolicy):
        header["kind"] = "dqn"
        header["settings"] = {
            name: getattr(policy.encoding, name) for name in ("augmented", "normalise", "episode_slots")
        }
        arrays = {f"weight_{depth}": weight for depth, (weight, _) in enumerate(policy.layers)}
        arrays |= {f"bias_{depth}": bias for depth, (_, bias) in enumerate(policy.layers)}
    else:
        header["kind"] = "matching"
        header["settings"] = {"discount": policy.discount, "lookahead": policy.lookahead}
        arrays = {
            "log_worth": policy.worth.values,
            "log_excess": policy.excess.values,
            "slopes": policy.worth.slopes,
        }
        arrays |= {f"forecast_{name}": array for name, array in policy.forecast.items()}
    write_archive(
        path, SCHEDULER_FORMAT, header | {"processes": process_entries(knowledge.processes)}, arrays
    )


def load_policy(path: Path) -> Trained:
    with reading_archive(path, SCHEDULER_FORMAT, "a scheduler") as (header, arrays):
        processes = [Process(**entry) for entry in header["processes"]]
        knowledge = Knowledge(processes, header["channels"], header["levels"])
        policy = {"dqn": _dqn, "matching": _matching}[header["kind"]](knowledge, header["settings"], arrays)
        _try_one_slot(policy)
        return policy


def fingerprint(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _dqn(knowledge: Knowledge, settings: dict[str, Any], arrays: dict[str, np.ndarray]) -> Trained:
    layers = [(arrays[f"weight_{depth}"], arrays[f"bias_{depth}"]) for depth in range(len(arrays) // 2)]
    return DqnPolicy(Encoding(knowledge, **settings), layers)


def _matching(knowledge: Knowledge, settings: dict[str, Any], arrays: dict[str, np.ndarray]) -> Trained:
    tables: dict[str, Any] = {name: arrays.pop(name) for name in ("log_worth", "log_excess", "slopes")}
    forecast = {name.removeprefix("forecast_"): array for name, array in arrays.items()}
    return MatchingPolicy(knowledge, **tables, forecast=forecast, **settings)


def _try_one_slot(policy: Trained) -> None:
    """Arrays that do not fit together should fail now, and not in the gateway's loop."""
    observation = first_observation(policy.knowledge)
    policy.reset(1, np.random.default_rng(0))
    policy.observe(observation, policy.act(observation), observation.acks)
