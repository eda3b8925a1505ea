"""The matching agent: Q factored into a worth for each sensor and a chance for each channel."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sensched.agents.matching.features import CovarianceFeatures, Features, WorthFeatures
from sensched.agents.matching.policy import MatchingPolicy, WorthPolicy, policy_for
from sensched.agents.matching.polish import polished
from sensched.agents.matching.raw_worths import with_context
from sensched.agents.matching.value_differences import value_differences
from sensched.agents.matching.worths import LOG_RATIO_RANGE
from sensched.agents.networks import build_network, forward, frozen_copy, infer
from sensched.agents.protocol import Agent
from sensched.agents.replay import Batch
from sensched.agents.settings import Settings
from sensched.checks import flag, whole
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.simulator import first_observation
from sensched.scheduling.dispatch import Dispatcher
from sensched.scheduling.forecasts.channels import adaptive_forecaster
from sensched.scheduling.protocol import Policy

# The value one slot ahead is itself approximate. Its errors differ from those of the plain worths,
# so a mix of the two decides better than either.
TRUST = 0.8


class MatchingAgent(Agent):
    """The network gives log(g / e): g is the worth of a delivery, e the excess that it saves at once."""

    def __init__(
        self,
        knowledge: Knowledge,
        settings: Settings,
        seed: int,
        batch_rows: int,
        lookahead: bool,
        replay_rows: int | None = None,
    ) -> None:
        self.knowledge, self.settings = knowledge, settings
        self.batch_rows = whole("agent.batch_rows", batch_rows)
        self.replay_rows = None if replay_rows is None else whole("agent.replay_rows", replay_rows)
        self.lookahead = flag("agent.lookahead", lookahead)
        self.features: Features = CovarianceFeatures(knowledge) if knowledge.raw else WorthFeatures(knowledge)
        self.forecaster = adaptive_forecaster(knowledge)
        self.dispatcher = Dispatcher(knowledge, self.forecaster, watching=False)
        self._sensors, self._first = np.arange(knowledge.sensors), first_observation(knowledge)
        self._context = self._sensor_context()
        inputs, scales = self._describe(self._sensors, self.features.states(self._first))
        self._inputs = inputs.shape[-1]
        self.network = build_network(settings, self._inputs, scales.shape[-1], seed)

    def greedy(self, observation: Observation) -> np.ndarray:
        logs = self._worths(self.network, self.features.states(observation))
        surplus = 0 if observation.surplus is None else observation.surplus
        return self.dispatcher.choose(observation, logs + (self.features.log_unit + surplus))

    def transition(self, before: Observation, action: np.ndarray, cost: float, after: Observation) -> Batch:
        self.dispatcher.observe(before, self.knowledge.radio.permitted(action, before.credit), after.acks)
        self._context = self._sensor_context() if self._context.size else self._context
        return {
            self.features.name: self.features.states(before),
            f"next_{self.features.name}": self.features.states(after),
            "next_chances": self.dispatcher.chances(after).astype(np.float32),
        }

    def memory_size(self) -> int:
        if self.replay_rows is None:
            return self.settings.replay_capacity
        pairs = self.knowledge.per_link or self.knowledge.levels
        numbers = (
            self.features.states(self._first).size
            + bool(pairs) * self.knowledge.sensors * self.knowledge.channels // 2
        )
        return int(np.clip(self.replay_rows // numbers, 1, self.settings.replay_capacity))

    def sample_size(self) -> int:
        return int(np.clip(self.batch_rows // self.knowledge.sensors, 1, self.settings.batch_size))

    def extend(self, batch: Batch, rng: np.random.Generator) -> Batch:
        """Choose the rows to train: a slot, a sensor, and its own state or any other."""
        states = batch[self.features.name]
        slots, sensors = np.indices(states.shape[:2]).reshape(2, -1)
        if len(slots) > self.batch_rows:
            chosen = rng.integers(len(slots), size=self.batch_rows)
            slots, sensors = slots[chosen], sensors[chosen]
        trained = self.features.vary(sensors, states[slots, sensors], rng)
        inputs, scales = self._describe(sensors, trained)
        return batch | {
            "slot": slots,
            "sensor": sensors,
            "trained": trained,
            "inputs": inputs,
            "scales": scales,
        }

    def predictions(self, batch: Batch) -> Tensor:
        return forward(self.network, batch["inputs"], self.settings.precision).reshape(-1)

    def targets(self, batch: Batch, network: nn.Module) -> Tensor:
        """g / e = 1 + discount * (V(the packet is lost) - V(it arrives)) / e.

        With raw measurements an arrival leaves a remainder r, whose whole cost u is learned beside g:
        u / r = 1 + discount * (V(it arrives) - V(the steady state)) / r. V then includes u.
        """
        sensors, scales = batch["sensor"], batch["scales"]
        branches = self.features.branches(sensors, batch["trained"])
        others = self._worths(network, batch[f"next_{self.features.name}"])
        logs = self._logs(network, sensors, branches)
        choosers = self._logs(self.network, sensors, branches) if self.settings.double else logs
        if scales.shape[1] > 1:
            steady = self._logs(network, self._sensors, self.features.states(self._first))[:, sensors]
            logs, choosers = np.concatenate([logs, steady]), np.concatenate([choosers, steady])
        columns = []
        for output, unit in enumerate(scales.T):
            pair = slice(output, output + 2)
            change = self._value_change(batch, others, logs[pair, :, 0], choosers[pair, :, 0], unit)
            remainders = np.exp((logs[pair, :, 1:] - unit[:, None]).clip(max=20)).sum(2)
            columns.append(1 + self.settings.discount * (change + remainders[0] - remainders[1]))
        ratios = np.stack(columns, axis=1).ravel().clip(*np.exp(LOG_RATIO_RANGE))
        return torch.from_numpy(ratios.astype(np.float32)).to(next(network.parameters()).device)

    def loss(self, predictions: Tensor, targets: Tensor) -> Tensor:
        """Least where exp(prediction) is the targets' mean; squared logarithms would aim below it."""
        misses = targets.log() - predictions
        return (misses.exp() - misses - 1).mean()

    def in_target_units(self, predictions: Tensor) -> Tensor:
        return predictions.clamp(max=2 * LOG_RATIO_RANGE[1]).exp()

    def policy(self) -> WorthPolicy:
        worths = self.features.worths(frozen_copy(self.network, self._inputs), self._context)
        return policy_for(
            self.knowledge, worths, self.dispatcher.learned(), self.settings.discount, TRUST * self.lookahead
        )

    def finished(self, policy: Any) -> Policy:
        if type(policy) is not MatchingPolicy or self.knowledge.levels:
            return policy
        return polished(policy, np.atleast_2d(self.forecaster.chances(self._first)[0]))

    def state_dict(self) -> dict[str, Any]:
        return self.dispatcher.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.dispatcher.load_state_dict(state)
        self._context = self._sensor_context()

    def _value_change(
        self, batch: Batch, others: np.ndarray, logs: np.ndarray, choosers: np.ndarray, unit: np.ndarray
    ) -> np.ndarray:
        radio, where = self.knowledge.radio, (batch["next_chances"], batch["slot"], batch["sensor"])
        log_prices = self.dispatcher.log_prices(None)[0] - self.features.log_unit if radio.idles else None
        return value_differences(
            others,
            *where,
            logs[0],
            logs[1],
            unit,
            log_prices,
            radio.repeat,
            choosers if self.settings.double else None,
        )

    def _sensor_context(self) -> np.ndarray:
        """(N, ...): what tells sensors with the same cost apart. That is their links and their prices."""
        columns = [np.empty((self.knowledge.sensors, 0))]
        if self.knowledge.per_link:
            chances = self.forecaster.chances(self._first)[0]
            columns += [4 * chances.max(1) - 3, 4 * chances.mean(1) - 3]
        if self.knowledge.radio.idles:
            columns.append(
                np.arcsinh((self.dispatcher.log_prices(None)[0] - self.features.log_unit).clip(-8))
            )
        return np.column_stack(columns).astype(np.float32)

    def _describe(self, sensors: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs, scales = self.features.describe(sensors, states)
        return with_context(inputs, self._context[sensors]) if self._context.size else inputs, scales

    def _worths(self, network: nn.Module, states: np.ndarray) -> np.ndarray:
        return self.features.bounded(states, self._logs(network, self._sensors, states)[..., 0])

    def _logs(self, network: nn.Module, sensors: np.ndarray, states: np.ndarray) -> np.ndarray:
        inputs, scales = self._describe(sensors, states)
        low, high = LOG_RATIO_RANGE
        return scales + np.minimum(np.maximum(infer(network, inputs, self.settings.precision), low), high)
