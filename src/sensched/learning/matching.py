"""The matching agent: Q factored into a worth for each sensor and a chance for each channel."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sensched.checks import flag, whole
from sensched.learning.agent import Agent
from sensched.learning.networks import forward, infer, perceptron
from sensched.learning.replay import Batch
from sensched.learning.settings import Settings
from sensched.learning.worth import WorthFeatures, value_differences
from sensched.model.scenario import Knowledge
from sensched.model.simulator import Observation
from sensched.policies.forecast import adaptive_forecaster
from sensched.policies.matching import MatchingPolicy
from sensched.policies.priority import assign

# Bounds on log(worth / excess). The upper one holds it where no scheduler keeps the cost finite.
LOG_RATIO_RANGE = (-1.0, 9.0)
SHARE_AT_ANY_HOLDING_TIME = 0.3


class MatchingAgent(Agent):
    """The network gives log(g / e): g is the worth of a delivery, e the excess that it saves at once."""

    def __init__(
        self, knowledge: Knowledge, settings: Settings, seed: int, batch_rows: int, lookahead: bool
    ) -> None:
        self.knowledge, self.settings = knowledge, settings
        self.batch_rows = whole("agent.batch_rows", batch_rows)
        self.lookahead = flag("agent.lookahead", lookahead)
        self.features, self.forecaster = WorthFeatures(knowledge), adaptive_forecaster(knowledge)
        self.network = perceptron([self.features.inputs.shape[-1], *settings.hidden, 1], seed)
        self._sensors = np.arange(knowledge.sensors)

    def greedy(self, observation: Observation) -> np.ndarray:
        worth = self._log_worth(self.network, self._sensors, observation.holding_times)
        return assign(worth, self.forecaster.chances(observation))

    def transition(self, before: Observation, action: np.ndarray, cost: float, after: Observation) -> Batch:
        self.forecaster.update(before, action, after.acks)
        return {
            "holding_times": before.holding_times.astype(np.int32),
            "next_holding_times": after.holding_times.astype(np.int32),
            "next_chances": self.forecaster.chances(after).astype(np.float32),
        }

    def sample_size(self) -> int:
        return int(np.clip(self.batch_rows // self.knowledge.sensors, 1, self.settings.batch_size))

    def extend(self, batch: Batch, rng: np.random.Generator) -> Batch:
        """Choose the rows to train: a slot, a sensor, and its own holding time or any other."""
        slots, sensors = np.indices(batch["holding_times"].shape).reshape(2, -1)
        last = self.features.length - 2
        anywhere = (last + 1) ** rng.random(len(slots)) - 1
        own = batch["holding_times"][slots, sensors].clip(max=last)
        trained = np.where(rng.random(len(slots)) < SHARE_AT_ANY_HOLDING_TIME, anywhere.astype(int), own)
        return batch | {"slot": slots, "sensor": sensors, "trained": trained}

    def predictions(self, batch: Batch) -> Tensor:
        inputs = self.features.inputs[batch["sensor"], batch["trained"]]
        return forward(self.network, inputs, self.settings.precision)[:, 0]

    def targets(self, batch: Batch, network: nn.Module) -> Tensor:
        """g / e = 1 + discount * (V(the packet is lost) - V(it arrives)) / e."""
        slots, sensors, trained = batch["slot"], batch["sensor"], batch["trained"]
        others = self._log_worth(network, self._sensors, batch["next_holding_times"])
        lost = self._log_worth(network, sensors, trained + 1)
        fresh = self._log_worth(network, self._sensors, np.zeros_like(self._sensors))[sensors]
        unit = self.features.excess.values[sensors, trained]
        differences = value_differences(others, batch["next_chances"], slots, sensors, lost, fresh, unit)
        ratios = (1 + self.settings.discount * differences).clip(*np.exp(LOG_RATIO_RANGE))
        return torch.from_numpy(ratios.astype(np.float32)).to(next(network.parameters()).device)

    def loss(self, predictions: Tensor, targets: Tensor) -> Tensor:
        """Least where exp(prediction) is the targets' mean; squared logarithms would aim below it."""
        misses = targets.log() - predictions
        return (misses.exp() - misses - 1).mean()

    def policy(self) -> MatchingPolicy:
        holding_times, excess = np.arange(self.features.length), self.features.excess
        worth = np.array([self._log_worth(self.network, sensor, holding_times) for sensor in self._sensors])
        forecast = {name: array.copy() for name, array in self.forecaster.state.items()}
        discount = self.settings.discount
        return MatchingPolicy(
            self.knowledge, worth, excess.values, excess.slopes, forecast, discount, self.lookahead
        )

    def state_dict(self) -> dict[str, Any]:
        return self.forecaster.state

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.forecaster.state = state

    def _log_worth(self, network: nn.Module, sensors: Any, holding_times: np.ndarray) -> np.ndarray:
        inside = np.minimum(holding_times, self.features.length - 1)
        ratios = infer(network, self.features.inputs[sensors, inside], self.settings.precision)
        excess = self.features.excess
        beyond = excess.slopes[sensors] * (holding_times - inside)
        return (
            excess.values[sensors, inside] + beyond + ratios[..., 0].clip(*LOG_RATIO_RANGE)
        )
