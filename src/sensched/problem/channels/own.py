"""`channel._target_`: a model of the user's, and what stands for it in a saved run."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from sensched.checks import InputError
from sensched.problem.channels.protocol import Channels, own_entry
from sensched.targets import name_of


class Absent(Channels):
    """Knows the sizes of a user's model, but cannot run it: opening a file never imports code."""

    def __init__(self, entry: Mapping[str, Any]) -> None:
        self._entry = entry
        self.count = entry["count"]
        self.levels = entry["levels"]
        self.sensors = entry["sensors"]

    def start(self, *_: Any, **__: Any) -> NoReturn:
        name = self._entry["class"]
        raise InputError(f"the channels are your own model; to run it, add channel._target_={name}")

    step = start

    def entry(self) -> Any:
        return dict(self._entry)


class Adopted(Channels):
    """Gives a model that does not inherit from `Channels` the protocol's defaults."""

    def __init__(self, model: Any) -> None:
        missing = [name for name in ("count", "start", "step") if not hasattr(model, name)]
        if missing:
            raise InputError(f"the channel model {name_of(model)} has no {' and no '.join(missing)}")
        self._model = model
        for name in dir(model):
            if not name.startswith("_") and name not in ("start", "step"):
                setattr(self, name, getattr(model, name))

    def start(self, *arguments: Any, **named: Any) -> tuple[np.ndarray, np.ndarray]:
        return self._model.start(*arguments, **named)

    def step(self, *arguments: Any, **named: Any) -> tuple[np.ndarray, np.ndarray]:
        return self._model.step(*arguments, **named)

    def entry(self) -> Any:
        return own_entry(self, self._model)


def own_name(channels: Channels) -> str | None:
    """The name of a model whose `step` the user wrote, or None if that is one of ours."""
    model = channels._model if isinstance(channels, Adopted) else channels
    return None if name_of(model.step).startswith("sensched.") else name_of(model)
