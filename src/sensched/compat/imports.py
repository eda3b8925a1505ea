"""Finds each released name where the source defines it today, so that a move needs no record.

Where several modules define a name, it is taken from the one that has most of its old neighbours.
`table.py` has the exceptions.
"""

import re
from functools import cache
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from sensched.compat.table import HOMES, RENAMED

PACKAGE = Path(__file__).parents[1]
DEFINITION = re.compile(r"^(?:def|class) (\w+)|^(\w+(?:, \w+)*)(?::.*)? = ", re.MULTILINE)
RELEASED = {
    module.removesuffix(":"): names
    for module, *names in map(str.split, (PACKAGE / "compat" / "names.txt").read_text().splitlines())
}
OLD_PACKAGES = {module.rpartition(".")[0] for module in RELEASED}
OLD_PLACES = OLD_PACKAGES | set(RELEASED)


def former_spec(module: str) -> ModuleSpec | None:
    if module not in OLD_PLACES:
        return None
    return ModuleSpec(module, _FormerLoader(), is_package=module in OLD_PACKAGES)


def look_up(module: str, name: str) -> Any:
    """What a released module had by this name: a submodule, or something that it defined."""
    if f"{module}.{name}" in OLD_PLACES:
        return import_module(f"{module}.{name}")
    return getattr(*_home(module, name))


def _home(module: str, name: str) -> tuple[ModuleType, str]:
    """The module that holds an old name today, and what it is called there."""
    if name not in RELEASED.get(module, []):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    key = f"{module}.{name}".removeprefix("sensched.")
    new_name = RENAMED.get(key, name)
    homes = [HOMES[key]] if key in HOMES else _likeliest_homes(new_name, RELEASED[module])
    if len(homes) != 1:
        where = " and ".join(homes) or "no module"
        raise AttributeError(f"compat/table.py needs an entry for {key}: {new_name} is defined in {where}")
    return import_module(f"sensched.{homes[0]}"), new_name


def _likeliest_homes(name: str, neighbours: list[str]) -> list[str]:
    shared = {
        home: len(names.intersection(neighbours)) for home, names in _defined().items() if name in names
    }
    return [home for home, count in shared.items() if count == max(shared.values())]


@cache
def _defined() -> dict[str, set[str]]:
    """The names that each module defines. They are read off its text, since importing it could load torch."""
    defined = {}
    for file in sorted(PACKAGE.rglob("*.py")):
        module = ".".join(file.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")
        found = DEFINITION.findall(file.read_text(encoding="utf-8"))
        defined[module] = {name for groups in found for name in "".join(groups).split(", ")}
    return defined


class _FormerModule(ModuleType):
    """Stands for a module that no longer exists. Setting one of its names sets the real one."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return dir(self)
        # A program may have taken a name from a module that only imported it.
        owners = [module for module, names in RELEASED.items() if name in names]
        if owners and self.__name__ not in owners and f"{self.__name__}.{name}" not in OLD_PLACES:
            return self._imported(name, owners)
        return look_up(self.__name__, name)

    def _imported(self, name: str, owners: list[str]) -> Any:
        first, *others = (getattr(import_module(owner), name) for owner in owners)
        return first if all(other is first for other in others) else look_up(self.__name__, name)

    def __dir__(self) -> list[str]:
        return RELEASED.get(self.__name__, [])

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__") or isinstance(value, _FormerModule):
            super().__setattr__(name, value)
        else:
            home = _home(self.__name__, name)
            vars(self).setdefault("_replaced", {}).setdefault(name, []).append(getattr(*home))
            setattr(*home, value)

    def __delattr__(self, name: str) -> None:
        """This is how `mock.patch` and pytest take back what they have set."""
        replaced = vars(self).get("_replaced", {}).get(name)
        if not replaced:
            raise AttributeError(name)
        setattr(*_home(self.__name__, name), replaced.pop())


class _FormerLoader(Loader):
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _FormerModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """It has no code of its own."""
