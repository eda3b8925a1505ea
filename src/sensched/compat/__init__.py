"""Old names and old formats. Nothing here ever changes a live class.

`import sensched` loads only this file: the doors through which an old program reaches the rest.
`names.txt` lists the released names, and `imports.py` finds each where it is today, with the help of
`table.py`. The modules `old_*` hold what has no other place. `formats.py` brings old files up to date.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from inspect import getattr_static
from typing import Any


def old(name: str) -> Any:
    """Something of this package, as in `old("old_readers.unwrap")`. Its module is loaded only now."""
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), attribute)


class OldMember:
    """In a live class, stands for an old method. `kind` may be `property` or `classmethod`.

    Examples:
        read = OldMember("old_readers.survey_from_file", classmethod)
    """

    def __init__(self, function: str, kind: Any = None) -> None:
        self._function = function
        self._kind = kind

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        member = old(self._function)
        return (self._kind(member) if self._kind else member).__get__(instance, owner)


class OldAttribute:
    """In a live class, stands for the attribute that is now called `name`. Setting it sets that one."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else getattr(instance, self._name)

    def __set__(self, instance: Any, value: Any) -> None:
        setattr(instance, self._name, value)


def overrides(instance: Any, *methods: str) -> bool:
    """Whether the class of `instance` has itself written one of these old methods."""
    members = [getattr_static(type(instance), name, None) for name in methods]
    return any(one is not None and not isinstance(one, OldMember) for one in members)


def keep_old_names(module: str) -> None:
    """A live module that has lost released names, or submodules, ends with `keep_old_names(__name__)`."""
    namespace = vars(sys.modules[module])

    def look_up(name: str) -> Any:
        # Python also asks a package for each submodule that it is about to import.
        if name.startswith("_") or _exists(f"{module}.{name}", namespace.get("__path__", [])):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return old("imports.look_up")(module, name)

    namespace["__getattr__"] = look_up


class FormerModules:
    """An import finder for the modules of sensched that no longer exist."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("sensched.") or _exists(name, path):
            return None
        return old("imports.former_spec")(name)


def _exists(module: str, path: Sequence[str] | None) -> bool:
    spec = PathFinder.find_spec(module, path)
    # A checkout may keep an old folder for its caches alone. That has no loader.
    return spec is not None and spec.loader is not None
