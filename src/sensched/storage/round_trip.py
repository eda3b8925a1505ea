"""Checks that a problem is still the same after it has been saved and loaded.

A file holds numbers and no code, so loading always gives one of our own classes. What a user's class
does differently would be lost in silence. A channel model needs no check, since it is saved by name.
"""

import inspect
import json
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from sensched.checks import InputError, some
from sensched.problem.radio import Radio
from sensched.problem.sources.age import Age, AgeTable
from sensched.problem.sources.control import Loop
from sensched.problem.sources.kinds import restore_source
from sensched.problem.sources.process import Process
from sensched.problem.sources.protocol import Source
from sensched.problem.sources.recording import Recording
from sensched.problem.sources.shared import SharedLoop, SharedProcess
from sensched.readers.documents.variables import Variables
from sensched.readers.plants.conversion import source_from
from sensched.storage.versions import to_json

OUR_SOURCES = (Process, Loop, SharedProcess, SharedLoop, Recording, Age, AgeTable)
RADIO_ADVICE = "Train without a folder, or state the rules with Radio's own settings"
SOURCE_ADVICE = "Train without a folder, or state the cost with Age.from_function"
# Rises over longer and longer steps add up to the cost at every holding time up to 2^28 slots.
COMPARED_STEPS = [2**power for power in range(21)]
COMPARED_RISES = 256
TOLERANCE = 1e-9


def check_storable(processes: Sequence[Source], radio: Radio) -> None:
    """Raise an InputError if a process or the radio would come back from a file as something else."""
    checked = set()
    for position, process in enumerate(processes):
        if type(process) not in OUR_SOURCES and id(process) not in checked:
            _check(_label(position, process), process, _load_source, SOURCE_ADVICE)
            checked.add(id(process))
    if type(radio) is not Radio:
        _check("the radio", radio, lambda entry: Radio(**entry), RADIO_ADVICE)


def _label(position: int, process: Source) -> str:
    name = getattr(process, "name", "")
    return f"process {position} ({name})" if name else f"process {position}"


def _load_source(entry: dict[str, Any]) -> Source:
    """Scheduler files and scenario files are read by different code, and both must take the entry."""
    name = restore_source(entry).name
    return source_from(Variables(entry), {"name": name}, True)


def _check(label: str, original: Any, restore: Callable[[Any], Any], advice: str) -> None:
    refusal = f"{label} cannot be saved: a file cannot hold the code of its class {type(original).__name__}"
    try:
        loaded = restore(json.loads(to_json(original.entry())))
    except (AttributeError, NotImplementedError, TypeError, ValueError) as error:
        raise InputError(
            f"{refusal}, and it has no entry() that can be loaded, so all of it would be lost. {advice}"
        ) from error
    lost = _differences(original, loaded)
    if lost:
        raise InputError(
            f"{refusal}. It would be loaded as a plain {type(loaded).__name__}, "
            f"and lose its own {some(lost)}. {advice}"
        )


def _differences(original: Any, loaded: Any) -> list[str]:
    """The attributes and methods of `loaded` that are not those of `original`."""
    names = sorted(_member_names(loaded).intersection(dir(original)))
    lost = [name for name in names if not _same(_value(original, name), _value(loaded, name))]
    # A source that is no subclass must have a method of its own for its costs, so its answers decide.
    if "log_rises" in lost and not isinstance(original, type(loaded)) and _same_rises(original, loaded):
        lost.remove("log_rises")
    return ["costs (log_rises)" if name == "log_rises" else name for name in lost]


def _member_names(loaded: Any) -> set[str]:
    """The names of all that an object has, apart from the ways to build it and to save it."""
    kind = type(loaded)
    constructors = [
        name
        for name in dir(kind)
        if isinstance(inspect.getattr_static(kind, name), classmethod | staticmethod)
    ]
    left_out = {"entry", *constructors, *dir(Protocol)}
    return {name for name in dir(loaded) if name not in left_out and not name.startswith("__")}


def _value(owner: Any, name: str) -> Any:
    """Some properties do not apply to every object, such as the credit of a radio without a budget."""
    try:
        return getattr(owner, name)
    except (AttributeError, TypeError):
        return None


def _same(original: Any, loaded: Any) -> bool:
    """No sample of calls could show that two methods always agree, so they must be the same function."""
    if inspect.ismethod(loaded):
        return getattr(original, "__func__", None) is loaded.__func__
    try:
        same_shape = np.shape(original) == np.shape(loaded)
        return same_shape and np.allclose(original, loaded, rtol=TOLERANCE, atol=0)
    except (TypeError, ValueError):
        return bool(np.all(original == loaded))


def _same_rises(original: Source, loaded: Source) -> bool:
    return all(
        np.allclose(
            original.log_rises(0, step, COMPARED_RISES),
            loaded.log_rises(0, step, COMPARED_RISES),
            rtol=TOLERANCE,
            atol=1e-6,
        )
        for step in COMPARED_STEPS
    )
