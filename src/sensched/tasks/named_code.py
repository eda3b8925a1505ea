"""A run folder may come from anyone, so code that it names is imported only if the caller names it too."""

import logging
import pkgutil
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from sensched.agents.settings import AGENT_PARTS, TRAINING_PARTS
from sensched.checks import InputError
from sensched.settings.defaults import is_shipped_extension
from sensched.settings.run_config import RunConfig, Section
from sensched.targets import TARGET, imported, last_word, name_of, source_digests, targets_in

log = logging.getLogger(__name__)

NEVER_IMPORTED = "opening a run never imports code that its config names"


class NotNamed(InputError):
    """A run needs code that the caller has not named. `targets` maps its settings to the saved names."""

    def __init__(self, targets: Mapping[str, str]) -> None:
        super().__init__(NEVER_IMPORTED)
        self.targets = targets

    def as_settings(self) -> list[str]:
        """What the command line lacks."""
        return [f"agent.{setting}={target}" for setting, target in self.targets.items()]

    def as_arguments(self) -> list[str]:
        """What a call of `load_run` lacks."""
        names = [setting.split(".")[0].replace(TARGET, "agent") for setting in self.targets]
        return [f"{name}={target}" for name, target in zip(names, self.targets.values())]


def with_named_code(config: RunConfig, named: Section, sources: Mapping[str, str]) -> Section:
    """The saved agent's settings, in which all code is that of `named`. `sources` are its saved digests."""
    saved = with_targets(config.agent)
    if saved.get("kind") != "own":
        # These only shaped the training, and a policy does without them.
        saved = {name: value for name, value in saved.items() if name not in TRAINING_PARTS}
    given = {setting: _look_up(named, setting) for setting, _ in targets_in(saved)}
    if missing := {setting: target for setting, target in targets_in(saved) if given[setting] is None}:
        raise NotNamed(missing)
    for setting, target in targets_in(saved):
        _check_is_same(f"agent.{setting}", given[setting], target, sources.get(target))
    return _replaced(saved, given, "", from_python=config.system["kind"] == "python")


def named_baselines(saved: RunConfig, given: RunConfig) -> Section:
    """Those of the `saved` baselines that need no code but what is `given`."""
    return {
        name: options
        for name, options in saved.baseline.items()
        if _targets(options) <= _targets(given.baseline.get(name))
    }


def check_parts_are_named(saved: RunConfig, given: RunConfig) -> None:
    """Refuse to train by `saved` if that needs code which is not `given`."""

    def parts(one: RunConfig) -> Section:
        agent = with_targets(one.agent)
        extension = {} if is_shipped_extension(one.extension.get(TARGET)) else one.extension
        groups = {name: one[name] for name in ("channel", "callbacks", "logger")}
        return groups | {"agent": agent, "extension": extension}

    if missing := sorted(_targets(parts(saved)) - _targets(parts(given))):
        settings = " ".join(f"{name}={target}" for name, target in missing)
        raise InputError(f"{NEVER_IMPORTED}; to go on, add {settings}")


def warn_if_changed(settings: Section, sources: Mapping[str, str | None]) -> None:
    """Of the imported code that `settings` name, set each file against its digest among the `sources`."""
    for name, digest in source_digests(settings).items():
        if sources.get(name) not in (None, digest):
            log.warning("the file of %s has changed since this run was trained", name)


def current_name(target: str) -> str:
    """A dotted name as it is written today, since ours may have moved. A user's is never imported."""
    if target.startswith("sensched."):
        with suppress(ImportError, AttributeError, ValueError):
            return name_of(pkgutil.resolve_name(target))
    return target


def with_targets(agent: Section) -> Section:
    """A part may be named without the key `_target_`. This puts it in, for `targets_in` to find."""
    if agent.get("kind") == "own":
        return agent
    bare = [part for part in AGENT_PARTS if isinstance(agent.get(part), str)]
    return agent | {part: {TARGET: agent[part]} for part in bare}


def _targets(settings: Any) -> set[tuple[str, str]]:
    return {(name, current_name(target)) for name, target in targets_in(settings)}


def _look_up(named: Any, setting: str) -> Any:
    """What `named` gives for a dotted setting. A class may stand in the place of its whole part."""
    for key in setting.split("."):
        if isinstance(named, list | tuple):
            named = {str(place): item for place, item in enumerate(named)}
        if not isinstance(named, Mapping):
            return named if key == TARGET else None
        named = named.get(key)
    return named


def _check_is_same(setting: str, given: Any, saved_name: str, saved_digest: str | None) -> None:
    """Only the last word of the name must agree, since a script's own classes are all in `__main__`."""
    name = name_of(imported(setting, given) if isinstance(given, str) else given)
    if last_word(saved_name) not in (last_word(name), last_word(str(given))):
        raise InputError(f"{setting}: the run was trained with {saved_name}, and not with {name}")
    warn_if_changed({TARGET: name}, {name: saved_digest})


def _replaced(saved: Any, given: Mapping[str, Any], prefix: str, from_python: bool) -> Any:
    if isinstance(saved, list):
        return [_replaced(item, given, f"{prefix}{place}.", from_python) for place, item in enumerate(saved)]
    if not isinstance(saved, Mapping):
        return saved
    code = given.get(prefix + TARGET)
    # From Python, such a setting was the class or the object itself.
    if code is not None and from_python and list(saved) == [TARGET]:
        return imported(prefix + TARGET, code) if isinstance(code, str) else code
    settings = {name: _replaced(item, given, f"{prefix}{name}.", from_python) for name, item in saved.items()}
    return settings if code is None else settings | {TARGET: code}
