"""`channel._target_`: a model of the user's, and what stands for it in a saved run."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from sensched.channels.settings import Settings
from sensched.checks import InputError
from sensched.model.channels import Channels
from sensched.targets import instantiate


class Absent(Channels):
    """Knows the sizes of a user's model, but cannot run it: opening a file never imports code."""

    def __init__(self, entry: Mapping[str, Any]) -> None:
        self._entry, self.count, self.levels, self.sensors = (
            entry,
            entry["count"],
            entry["levels"],
            entry["sensors"],
        )

    def start(self, *_: Any, **__: Any) -> NoReturn:
        name = self._entry["class"]
        raise InputError(f"the channels are your own model; to run it, add channel._target_={name}")

    step = start

    def entry(self) -> Any:
        return dict(self._entry)


def build(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    """The model gets the settings that are not null, and `sensors` and `rng` if it takes them."""
    given = {name: value for name, value in settings.items() if name != "kind" and value is not None}
    return instantiate("channel", given, offered={"sensors": sensors, "rng": rng})


restore = Absent
