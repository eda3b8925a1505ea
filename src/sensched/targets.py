"""Builds the parts that a user names with `_target_`."""

import hashlib
import inspect
import pkgutil
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sensched.checks import InputError, call

TARGET = "_target_"


def imported(setting: str, target: Any) -> Any:
    """The object with this dotted name. From Python, `target` may be the object itself."""
    if callable(target):
        return target
    # An installed command, unlike `python script.py`, does not look in the working directory.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        found = pkgutil.resolve_name(str(target))
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise InputError(f"{setting}: cannot import {target}: {error}") from None
    if not callable(found):
        raise InputError(f"{setting}: {target} is not a class or a function")
    return found


def is_named(part: Any) -> bool:
    """Whether a setting such as `agent.network` asks for a part of the user's."""
    return part.get(TARGET) is not None if isinstance(part, Mapping) else part is not None


def instantiate(
    setting: str, part: Any, *arguments: Any, offered: Mapping[str, Any] | None = None, **named: Any
) -> Any:
    """Call a part's target with `arguments`, `named` and its other settings.

    `part` is a mapping with `_target_`, or the target alone. Of `offered`, the target gets what it
    takes and the settings leave open.
    """
    options = dict(part) if isinstance(part, Mapping) else {TARGET: part}
    factory = imported(setting, options.pop(TARGET))
    options = {
        name: instantiate(f"{setting}.{name}", value)
        if isinstance(value, Mapping) and TARGET in value
        else value
        for name, value in options.items()
    }
    taken = _keywords(factory)
    extra = {name: value for name, value in (offered or {}).items() if name in taken}
    return call(setting, factory, *arguments, **extra | options | named)


def _keywords(factory: Any) -> set[str]:
    """What a function takes by name. A class that passes `**options` on also takes what its parent does."""
    names: set[str] = set()
    for step in factory.__mro__[:-1] if inspect.isclass(factory) else [factory]:
        parameters = inspect.signature(step).parameters
        names |= set(parameters)
        if all(one.kind != one.VAR_KEYWORD for one in parameters.values()):
            break
    return names


def targets_in(settings: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The dotted name and the value of each `_target_` in nested settings."""
    items = (
        settings.items()
        if isinstance(settings, Mapping)
        else enumerate(settings)
        if isinstance(settings, list)
        else ()
    )
    for name, value in items:
        if name == TARGET and value is not None:
            yield prefix + TARGET, str(value)
        yield from targets_in(value, f"{prefix}{name}.")


def name_of(part: Any) -> str:
    """The dotted name of a class or function, or of an object's class."""
    named = part if hasattr(part, "__qualname__") else type(part)
    return f"{named.__module__}.{named.__qualname__}"


def source_digests(settings: Any) -> dict[str, str]:
    """For each target that is already imported, a digest of its file: edited code is another experiment."""
    digests = {}
    for _, target in targets_in(settings):
        file = getattr(sys.modules.get(target.replace(":", ".").rpartition(".")[0]), "__file__", None)
        if file and Path(file).is_file():
            digests[target] = hashlib.sha256(Path(file).read_bytes()).hexdigest()[:16]
    return digests
