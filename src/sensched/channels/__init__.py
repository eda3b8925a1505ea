"""The channel models. The module `KIND` serves `conf/channel/KIND.yaml`.

Each has `build(settings, sensors, rng)`. One whose `entry()` names its kind also has `restore(entry)`.
"""

import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any

import numpy as np

from sensched.checks import InputError, choice
from sensched.model.channels import Channels
from sensched.targets import is_named


def build_channels(channel: Mapping[str, Any], sensors: int, rng: np.random.Generator) -> Channels:
    """The model that an entry of the config group `channel` describes."""
    kind = "own" if is_named(channel) else channel.get("kind")
    return _module("channel.kind", kind).build(channel, sensors, rng)


def restore_channels(entry: Mapping[str, Any]) -> Channels:
    """The model whose `entry()` this is."""
    module = _module("the kind of channels", entry["kind"])
    try:
        return module.restore(entry)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"its {entry['kind']} channels are damaged") from None


def _module(setting: str, kind: Any) -> Any:
    kinds = [module.name for module in pkgutil.iter_modules(__path__) if module.name != "settings"]
    return importlib.import_module(f"{__name__}.{choice(setting, kind, kinds)}")
