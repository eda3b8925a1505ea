"""What a file keeps of an extension: its name and its settings, but never its code."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from inspect import signature
from numbers import Real
from typing import Any

from sensched.checks import InputError
from sensched.problem.extension.protocol import AbsentExtension, Extension
from sensched.problem.scenario import Scenario
from sensched.settings.defaults import Section, is_shipped_extension
from sensched.settings.run_config import as_plain
from sensched.storage.versions import to_json
from sensched.targets import TARGET, imported, last_word, name_of

Factory = Callable[..., Extension]


def extension_entry(scenario: Scenario) -> dict[str, Any] | None:
    """Plain data for scenario.json. The settings include those that were left at their defaults."""
    extension, factory = scenario.knowledge.extension, scenario.extension
    if extension is None or factory is None:
        return None
    if isinstance(extension, AbsentExtension):
        return dict(extension.entry)
    return {
        "class": name_of(extension),
        "settings": _settings_of(factory),
        "inexact": [name for name, value in getattr(factory, "keywords", {}).items() if not _is_plain(value)],
        "idles": extension.idles,
        "replaces_cost": extension.replaces_cost,
    }


def extension_section(scenario: Scenario) -> Section:
    """The same as the config group `extension`."""
    entry = extension_entry(scenario)
    return {} if entry is None else {TARGET: entry["class"], **entry["settings"]}


def checked_entry(entry: Any) -> Any:
    """A file's `entry`, which may be None."""
    kinds = {"class": str, "settings": dict, "inexact": list, "idles": bool, "replaces_cost": bool}
    given = entry if isinstance(entry, dict) else {}
    if entry is not None and not all(isinstance(given.get(key), kind) for key, kind in kinds.items()):
        raise InputError("its `extension` is damaged, or sensched did not write it")
    return entry


def restored_extension(entry: Any) -> Factory | None:
    """One that ships comes back whole. A user's comes back as a stand-in, until it is named again."""
    if entry is None:
        return None
    if is_shipped_extension(entry["class"]):
        return partial(imported("extension", entry["class"]), **entry["settings"])
    return partial(AbsentExtension, entry=entry)


def named_again(entry: Mapping[str, Any] | None, given: Any) -> Factory:
    """The extension of a saved `entry`, from the class that a caller has `given`, or from its dotted name."""
    if entry is None:
        raise InputError("the saved scenario has no extension, so none can be named again")
    factory = imported("extension", given)
    code, stated = (factory.func, factory.keywords) if isinstance(factory, partial) else (factory, {})
    if last_word(name_of(code)) != last_word(entry["class"]):
        raise InputError(f"the saved scenario has the extension {entry['class']}, and not {name_of(code)}")
    saved, defaults = entry["settings"], _settings_of(code)
    changed = {
        name: value for name, value in saved.items() if name not in defaults or value != defaults[name]
    }
    for name in changed.keys() & set(entry["inexact"]) - stated.keys():
        if not is_shipped_extension(entry["class"]):
            raise InputError(f"a file cannot hold extension.{name}: give it again with functools.partial")
    whole = partial(code, **(changed | stated))
    for name, value in _settings_of(whole).items():
        if value != saved.get(name, value):
            raise InputError(f"the saved scenario has extension.{name}={saved[name]}, and not {value}")
    return whole


def _is_plain(value: Any) -> bool:
    """Whether it comes back from a file as it was. An array would come back as a list."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_plain(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, str | Real | None)


def _settings_of(factory: Factory) -> Section:
    _, *parameters = signature(factory).parameters.values()
    defaults = {one.name: one.default for one in parameters if one.default is not one.empty}
    settings = defaults | getattr(factory, "keywords", {})
    return json.loads(to_json(as_plain(settings)))
