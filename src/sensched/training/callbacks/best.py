"""Remembers what had been learned when the cost in validation was lowest."""

import math
from typing import Any

from lightning.pytorch import Callback, Trainer


class BestInValidation(Callback):
    """For `agent.keep=best`. It comes after `Validation`, and looks at each row that this adds.

    Attributes:
        episode: after which the cost was lowest. 0 is the untrained agent, and a tie goes to the later.
        snapshot: the module's at that time.
    """

    def __init__(self) -> None:
        self.episode = -1
        self.cost = math.inf
        self.snapshot: dict[str, Any] = {}

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        self._consider(module)

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        self._consider(module)

    def on_fit_end(self, trainer: Trainer, module: Any) -> None:
        self._consider(module)

    def state_dict(self) -> dict[str, Any]:
        return {"episode": self.episode, "cost": self.cost, "snapshot": self.snapshot}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.episode = state_dict["episode"]
        self.cost = state_dict["cost"]
        self.snapshot = state_dict["snapshot"]

    def _consider(self, module: Any) -> None:
        newest = module.validation[-1]
        if newest["episode"] > self.episode and newest["average_cost"] <= self.cost:
            self.episode = newest["episode"]
            self.cost = newest["average_cost"]
            self.snapshot = module.snapshot()
