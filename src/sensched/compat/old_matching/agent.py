"""The matching agent: Q factored into a worth for each sensor and a chance for each channel."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sensched.agents.matching.raw_values import with_context
from sensched.agents.matching.value_differences import value_differences
from sensched.agents.networks import build_network, forward, frozen_copy, infer
from sensched.agents.protocol import Agent
from sensched.agents.replay import Batch
from sensched.agents.settings import Settings
from sensched.checks import flag, whole
from sensched.compat.old_matching.dispatch import use_earlier_parts
from sensched.compat.old_matching.features import features_for
from sensched.compat.old_matching.policy import MatchingPolicy, WorthPolicy, policy_for
from sensched.compat.old_matching.polish import polished
from sensched.compat.old_matching.worths import LOG_RATIO_RANGE
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.simulator import first_observation
from sensched.scheduling.dispatch import Dispatcher
from sensched.scheduling.forecasts.choice import adaptive_forecaster
from sensched.scheduling.protocol import Policy

# The value one slot ahead is itself approximate. Its errors differ from those of the plain worths,
# so a mix of the two decides better than either.
TRUST = 0.8


class MatchingAgent(Agent):
    """Learns what a delivery is worth, with one small network that looks at one sensor at a time.

    The network gives log(g / e): g is the worth of a delivery, and e the excess that it saves at once.
    A row is one sensor in one slot.

    Args:
        knowledge: the problem.
        settings: those that all agents have.
        seed: of the network's first weights.
        batch_rows: the most rows in one update.
        lookahead: whether the trained policy looks ahead on small problems.
        replay_rows: about the most rows that the replay memory holds. None sets no limit of its own.
    """

    def __init__(
        self,
        knowledge: Knowledge,
        settings: Settings,
        seed: int,
        batch_rows: int,
        lookahead: bool,
        replay_rows: int | None = None,
    ) -> None:
        self.knowledge = knowledge
        self.settings = settings
        self.batch_rows = whole("agent.batch_rows", batch_rows)
        self.replay_rows = None if replay_rows is None else whole("agent.replay_rows", replay_rows)
        self.lookahead = flag("agent.lookahead", lookahead)
        self.features = features_for(knowledge)
        self.forecaster = adaptive_forecaster(knowledge)
        self.dispatcher = Dispatcher(knowledge, self.forecaster, watching=False)
        use_earlier_parts(self.dispatcher)
        self._sensors = np.arange(knowledge.sensors)
        self._first = first_observation(knowledge)
        self._context = self._sensor_context()
        inputs, scales = self._describe(self._sensors, self.features.states(self._first))
        self._inputs = inputs.shape[-1]
        self.network = build_network(settings, self._inputs, scales.shape[-1], seed)

    def greedy(self, observation: Observation) -> np.ndarray:
        logs = self._worths(self.network, self.features.states(observation))
        surplus = 0 if observation.surplus is None else observation.surplus
        return self.dispatcher.choose(observation, logs + (self.features.log_unit + surplus))

    def transition(self, before: Observation, action: np.ndarray, cost: float, after: Observation) -> Batch:
        sent = self.knowledge.pipeline.played_after(before, action)
        self.dispatcher.observe(before, sent, after.acks)
        if self._context.size:
            self._context = self._sensor_context()
        return {
            self.features.name: self.features.states(before),
            f"next_{self.features.name}": self.features.states(after),
            "next_chances": self.dispatcher.link_chances(after).astype(np.float32),
        }

    def memory_size(self) -> int:
        if self.replay_rows is None:
            return self.settings.replay_capacity
        knowledge = self.knowledge
        numbers = self.features.states(self._first).size
        if knowledge.per_link or knowledge.levels:
            # A slot keeps its states twice, and a chance for each link once.
            numbers += knowledge.sensors * knowledge.channels // 2
        return int(np.clip(self.replay_rows // numbers, 1, self.settings.replay_capacity))

    def sample_size(self) -> int:
        return int(np.clip(self.batch_rows // self.knowledge.sensors, 1, self.settings.batch_size))

    def extend(self, batch: Batch, rng: np.random.Generator) -> Batch:
        """Choose the rows to train: a slot, a sensor, and its own state or any other."""
        states = batch[self.features.name]
        slots, sensors = np.indices(states.shape[:2]).reshape(2, -1)
        if len(slots) > self.batch_rows:
            chosen = rng.integers(len(slots), size=self.batch_rows)
            slots = slots[chosen]
            sensors = sensors[chosen]
        trained = self.features.vary(sensors, states[slots, sensors], rng)
        inputs, scales = self._describe(sensors, trained)
        return dict(batch, slot=slots, sensor=sensors, trained=trained, inputs=inputs, scales=scales)

    def predictions(self, batch: Batch) -> Tensor:
        return forward(self.network, batch["inputs"], self.settings.precision).reshape(-1)

    def targets(self, batch: Batch, network: nn.Module) -> Tensor:
        """g / e = 1 + discount * (V(the packet is lost) - V(it arrives)) / e.

        With raw measurements an arrival leaves a remainder r, whose whole cost u is learned beside g:
        u / r = 1 + discount * (V(it arrives) - V(the steady state)) / r. V then includes u.
        """
        others = self._worths(network, batch[f"next_{self.features.name}"])
        logs, choosers = self._next_logs(batch, network)
        columns = []
        for output, unit in enumerate(batch["scales"].T):
            # The first output compares a loss with an arrival, and the second that with the steady state.
            pair = slice(output, output + 2)
            pair_choosers = None if choosers is None else choosers[pair, :, 0]
            change = self._value_change(batch, others, logs[pair, :, 0], pair_choosers, unit)
            remainders = np.exp((logs[pair, :, 1:] - unit[:, None]).clip(max=20)).sum(2)
            columns.append(1 + self.settings.discount * (change + remainders[0] - remainders[1]))
        ratios = np.stack(columns, axis=1).ravel().clip(*np.exp(LOG_RATIO_RANGE))
        device = next(network.parameters()).device
        return torch.from_numpy(ratios.astype(np.float32)).to(device)

    def loss(self, predictions: Tensor, targets: Tensor) -> Tensor:
        """Least where exp(prediction) is the targets' mean; squared logarithms would aim below it."""
        misses = targets.log() - predictions
        return (misses.exp() - misses - 1).mean()

    def in_target_units(self, predictions: Tensor) -> Tensor:
        return predictions.clamp(max=2 * LOG_RATIO_RANGE[1]).exp()

    def policy(self) -> WorthPolicy:
        worths = self.features.worths(frozen_copy(self.network, self._inputs), self._context)
        trust = TRUST if self.lookahead else 0.0
        return policy_for(self.knowledge, worths, self.dispatcher.learned(), self.settings.discount, trust)

    def finished(self, policy: Any) -> Policy:
        if type(policy) is not MatchingPolicy or self.knowledge.levels:
            return policy
        return polished(policy, self._usual_chances())

    def state_dict(self) -> dict[str, Any]:
        return self.dispatcher.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.dispatcher.load_state_dict(state)
        self._context = self._sensor_context()

    def _next_logs(self, batch: Batch, network: nn.Module) -> tuple[np.ndarray, np.ndarray | None]:
        """(2 or 3, rows, outputs): after a loss, after an arrival and, for two outputs, in steady state.

        The first array is by `network`. In double Q-learning, the second is by the online network.
        """
        sensors = batch["sensor"]
        branches = self.features.branches(sensors, batch["trained"])
        logs = self._logs(network, sensors, branches)
        choosers = self._logs(self.network, sensors, branches) if self.settings.double else None
        if logs.shape[-1] == 1:
            return logs, choosers
        steady = self._logs(network, self._sensors, self.features.states(self._first))[:, sensors]
        if choosers is not None:
            choosers = np.concatenate([choosers, steady])
        return np.concatenate([logs, steady]), choosers

    def _value_change(
        self,
        batch: Batch,
        others: np.ndarray,
        logs: np.ndarray,
        choosers: np.ndarray | None,
        unit: np.ndarray,
    ) -> np.ndarray:
        """(rows,): V at the first of the `logs` (2, rows), less V at the second. `others` are (B, N)."""
        return value_differences(
            log_worths=others,
            chances=batch["next_chances"],
            slots=batch["slot"],
            sensors=batch["sensor"],
            log_high=logs[0],
            log_low=logs[1],
            log_unit=unit,
            log_prices=self._usual_log_prices(),
            repeat=self.knowledge.radio.repeat,
            log_choosers=choosers,
        )

    def _usual_chances(self) -> np.ndarray:
        """(N or 1, M): the forecast for a first slot."""
        return self.forecaster.link_chances(self._first)[0]

    def _usual_log_prices(self) -> np.ndarray | None:
        """(N,): the prices at the usual credit, in the unit of the worths. None if sending is free."""
        if not self.knowledge.radio.idles:
            return None
        return self.dispatcher.log_prices(None)[0] - self.features.log_unit

    def _sensor_context(self) -> np.ndarray:
        """(N, ...): what tells sensors with the same cost apart. That is their links and their prices."""
        columns = [np.empty((self.knowledge.sensors, 0))]
        if self.knowledge.per_link:
            # Chances from 0.5 to 1 become inputs from -1 to 1.
            chances = self._usual_chances()
            columns.append(4 * chances.max(1) - 3)
            columns.append(4 * chances.mean(1) - 3)
        log_prices = self._usual_log_prices()
        if log_prices is not None:
            columns.append(np.arcsinh(log_prices.clip(-8)))
        return np.column_stack(columns).astype(np.float32)

    def _describe(self, sensors: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs, scales = self.features.describe(sensors, states)
        if self._context.size:
            inputs = with_context(inputs, self._context[sensors])
        return inputs, scales

    def _worths(self, network: nn.Module, states: np.ndarray) -> np.ndarray:
        """(..., N): the log worths of all sensors, as far as a decision may rely on them."""
        return self.features.bounded(states, self._logs(network, self._sensors, states)[..., 0])

    def _logs(self, network: nn.Module, sensors: np.ndarray, states: np.ndarray) -> np.ndarray:
        """(..., S, outputs): the log of each scale times the network's factor on it."""
        inputs, scales = self._describe(sensors, states)
        log_ratios = infer(network, inputs, self.settings.precision)
        low, high = LOG_RATIO_RANGE
        return scales + np.minimum(np.maximum(log_ratios, low), high)
