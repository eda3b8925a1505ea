"""Makes each old name in `table.py` importable from its old place, so that no other module has to."""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from sensched.compat.table import ANY, HOMES

OLD_MODULES = {f"sensched.{module}": homes for module, homes in HOMES.items()}
OLD_PACKAGES = {module.rpartition(".")[0] for module in OLD_MODULES}
OLD_PLACES = OLD_PACKAGES | set(OLD_MODULES)


def install() -> None:
    """Serve the modules that are already imported, and those that are imported later."""
    for name in OLD_PLACES & set(sys.modules):
        _add_old_names(sys.modules[name])
    sys.meta_path.insert(0, _Finder())


def _home(module: str, name: str) -> tuple[ModuleType, str]:
    """The module that now holds an old name, and what it is called there."""
    homes = OLD_MODULES.get(module, {})
    home = homes.get(name, homes.get(ANY))
    if home is None or name.startswith("__"):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    new_module, _, new_name = home.partition(":")
    return importlib.import_module(f"sensched.{new_module}"), new_name or name


def _look_up(module: str, name: str) -> Any:
    if f"{module}.{name}" in OLD_PLACES:
        return importlib.import_module(f"{module}.{name}")
    return getattr(*_home(module, name))


def _add_old_names(module: ModuleType) -> None:
    vars(module)["__getattr__"] = partial(_look_up, module.__name__)


class _FormerModule(ModuleType):
    """Stands for a module that no longer exists. Setting one of its names sets the real one."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [one for one in dir(self) if not one.startswith("_")]
        return _look_up(self.__name__, name)

    def __dir__(self) -> list[str]:
        homes = OLD_MODULES.get(self.__name__, {})
        names = set(homes) - {ANY}
        if ANY in homes:
            names.update(vars(importlib.import_module(f"sensched.{homes[ANY]}")))
        return sorted(name for name in names if not name.startswith("__"))

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__") or isinstance(value, _FormerModule):
            super().__setattr__(name, value)
        else:
            setattr(*_home(self.__name__, name), value)

    def __delattr__(self, name: str) -> None:
        delattr(*_home(self.__name__, name))


class _FormerLoader(Loader):
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _FormerModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """It has no code of its own."""


class _AddingLoader(Loader):
    """Loads a module that still exists, and gives it back the names that have left it."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        _add_old_names(module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if name not in OLD_PLACES:
            return None
        spec = PathFinder.find_spec(name, path)
        # A checkout may keep an old folder for its caches alone. That has no loader.
        if spec is None or spec.loader is None:
            return ModuleSpec(name, _FormerLoader(), is_package=name in OLD_PACKAGES)
        spec.loader = _AddingLoader(spec.loader)
        return spec
