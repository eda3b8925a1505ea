"""Builds the parts that a user names with `_target_`."""

import hashlib
import inspect
import pkgutil
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sensched.checks import InputError, call
from sensched.heavy_imports import signals_held_back

TARGET = "_target_"


def imported(setting: str, target: Any) -> Any:
    """The object with this dotted name. From Python, `target` may be the object itself."""
    if callable(target):
        return target
    # An installed command, unlike `python script.py`, does not look in the working directory.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        # The user's module may be the first to load torch.
        with signals_held_back():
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
    """Call the class or function that a part names, and return what it gives.

    Args:
        setting: the part's place in the config, for errors.
        part: a mapping with `_target_` and the target's options, or the target alone.
        arguments: are passed first.
        offered: of these, the target gets those that it takes and that the options leave open.
        named: are passed by name, in place of any options of that name.
    """
    options = dict(part) if isinstance(part, Mapping) else {TARGET: part}
    factory = imported(setting, options.pop(TARGET))
    for name, value in options.items():
        if isinstance(value, Mapping) and TARGET in value:
            options[name] = instantiate(f"{setting}.{name}", value)
    taken = _keywords(factory)
    keywords = {name: value for name, value in (offered or {}).items() if name in taken}
    keywords.update(options)
    keywords.update(named)
    return call(setting, factory, *arguments, **keywords)


def _keywords(factory: Any) -> set[str]:
    """What a function takes by name. A class that passes `**options` on also takes what its parent does."""
    names: set[str] = set()
    lineage = factory.__mro__[:-1] if inspect.isclass(factory) else [factory]
    for function in lineage:
        parameters = inspect.signature(function).parameters
        names |= set(parameters)
        if all(one.kind != one.VAR_KEYWORD for one in parameters.values()):
            break
    return names


def targets_in(settings: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The dotted name and the value of each `_target_` in nested settings."""
    if isinstance(settings, list):
        settings = dict(enumerate(settings))
    if not isinstance(settings, Mapping):
        return
    for name, value in settings.items():
        if name == TARGET and value is not None:
            yield prefix + TARGET, str(value)
        yield from targets_in(value, f"{prefix}{name}.")


def name_of(part: Any) -> str:
    """The dotted name of a class or function, or of an object's class."""
    named = part if hasattr(part, "__qualname__") else type(part)
    return f"{named.__module__}.{named.__qualname__}"


def last_word(dotted_name: str) -> str:
    """The name of a class or a function, without its module."""
    return re.split("[.:]", dotted_name)[-1]


def source_digests(settings: Any) -> dict[str, str]:
    """For each target that is already imported, a digest of its file: edited code is another experiment."""
    digests = {}
    for _, target in targets_in(settings):
        module_name, _, _ = target.replace(":", ".").rpartition(".")
        file = getattr(sys.modules.get(module_name), "__file__", None)
        if file and Path(file).is_file():
            digests[target] = hashlib.sha256(Path(file).read_bytes()).hexdigest()[:16]
    return digests
