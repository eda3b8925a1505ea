"""Scenario files: the frozen ones that ship with the package, users' own, and the one in each run."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sensched.channels.file import read_channels
from sensched.checks import InputError, call
from sensched.files.documents import SCENARIO_FORMAT, read_document, to_json, write_json
from sensched.files.plants import read_processes
from sensched.files.shipped import frozen_path
from sensched.files.text import reading
from sensched.model.radio import Radio
from sensched.model.scenario import Scenario
from sensched.model.source import Source
from sensched.moved import moved

__getattr__ = moved(SHIPPED="files.shipped", CHAINS="retired")


def load_scenario(source: str | Path, **settings: Any) -> Scenario:
    """Read a whole scenario.

    Args:
        source: a scenario file, or the name of one that ships with the package, such as "set_04".
        settings: as for `read_processes`, such as `cost="lqg"` or `sends="measurements"`.

    Returns:
        The `Scenario`, with the file's radio if it has one.
    """
    path = frozen_path(source) if isinstance(source, str) and source.isidentifier() else source
    return Scenario(read_processes(path, **settings), read_channels(path), read_radio(path))


def read_radio(path: str | Path) -> Radio:
    with reading(path) as file:
        document = read_document(file)
        entry = (document.get("radio") if isinstance(document, dict) else None) or {}
        if not isinstance(entry, dict):
            raise InputError("`radio` must map price, budget and repeat to their values")
        return call("radio", Radio, **entry)


def save_scenario(scenario: Scenario, path: str | Path) -> None:
    """Write a scenario as JSON, for `load_scenario`, or for `system=file channel=file`.

    Args:
        scenario: what to write. Of a channel model of your own, only the name and sizes are kept.
        path: the file, which is replaced atomically.
    """
    write_json(Path(path), SCENARIO_FORMAT, scenario_document(scenario), indent=None)


def scenario_document(scenario: Scenario) -> dict[str, Any]:
    document = {"processes": process_entries(scenario.processes), "channels": scenario.channels.entry()}
    return document | ({} if scenario.radio.plain else {"radio": scenario.radio.entry()})


def scenario_digest(scenario: Scenario) -> str:
    """The same for two scenarios only if all their numbers are."""
    return digest(scenario_document(scenario))


def digest(document: Any) -> str:
    return hashlib.sha256(to_json(document, None).encode()).hexdigest()[:16]


def process_entries(processes: Sequence[Source]) -> list[dict[str, Any]]:
    return [process.entry() for process in processes]
