"""The matching agent: Q factored into a value for each sensor and a chance for each channel."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sensched import compat, limits
from sensched.agents.link_probing import LinkProbing
from sensched.agents.matching.features import Described, Features
from sensched.agents.matching.periodic_policy import can_follow_schedule
from sensched.agents.matching.policy import MatchingPolicy
from sensched.agents.matching.raw_values import with_context
from sensched.agents.matching.starting_point import starting_point_for
from sensched.agents.matching.value_differences import value_differences
from sensched.agents.networks import build_network, forward, frozen_copy, infer
from sensched.agents.protocol import Agent
from sensched.agents.replay import Batch, slots_within
from sensched.agents.selection import contest_length, or_index, or_periodic_schedule
from sensched.agents.settings import Settings
from sensched.agents.trained_policy import Mechanisms
from sensched.checks import whole
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.simulator import first_observation
from sensched.scheduling.dispatch import Dispatcher
from sensched.scheduling.protocol import Policy

MAX_CHAINS = 100_000_000


class MatchingAgent(Agent):
    """Computes what a delivery is worth to each sensor alone, and learns how the others change that.

    One small network looks at one sensor at a time. With its output x, the value of a delivery is
    g = base + scale x exp(x), so that x = 0 leaves the computed value. A row is one sensor in one slot.

    Args:
        knowledge: the problem.
        settings: those that all agents have.
        seed: of the network's first weights.
        batch_rows: the most rows in one update.
        lookahead: whether the trained policy looks ahead on small problems.
        replay_rows: about the most rows that the replay memory holds. None sets no limit of its own.

    The other arguments are the fields of `Mechanisms`, which conf/agent/matching.yaml explains.
    """

    def __init__(
        self,
        knowledge: Knowledge,
        settings: Settings,
        seed: int,
        batch_rows: int,
        lookahead: bool,
        replay_rows: int | None = None,
        correction_slots: float = Mechanisms.correction_slots,
        index_wait: float | None = Mechanisms.index_wait,
        sounding_slots: int = Mechanisms.sounding_slots,
        across_gaps: bool = Mechanisms.across_gaps,
        credit_prices: bool = Mechanisms.credit_prices,
        burst_values: bool = Mechanisms.burst_values,
        lookahead_work: int = Mechanisms.lookahead_work,
        lookahead_trust: float | None = Mechanisms.lookahead_trust,
        trial_slots: int = Mechanisms.trial_slots,
    ) -> None:
        self.knowledge = knowledge
        self.settings = settings
        self.batch_rows = whole("agent.batch_rows", batch_rows)
        self.replay_rows = None if replay_rows is None else whole("agent.replay_rows", replay_rows)
        self.mechanisms = Mechanisms(
            correction_slots=correction_slots,
            index_wait=index_wait,
            sounding_slots=sounding_slots,
            across_gaps=across_gaps,
            credit_prices=credit_prices,
            burst_values=burst_values,
            lookahead=lookahead,
            lookahead_work=limits.size("agent.lookahead_work", lookahead_work),
            lookahead_trust=lookahead_trust,
            trial_slots=trial_slots,
        )
        # An update finds a chain of moves between any two channels, for each slot of its mini-batch.
        chains = self.sample_size() * knowledge.channels**2
        limits.check_total(chains, MAX_CHAINS, "pairs of channels in a mini-batch", "agent.batch_size")
        self.forecaster = self.mechanisms.forecaster(knowledge)
        self.dispatcher = Dispatcher(knowledge, self.forecaster, watching=False)
        self.start = starting_point_for(self.dispatcher, self.mechanisms)
        self.probing = LinkProbing(knowledge, self.mechanisms.sounding_slots)
        self._sensors = np.arange(knowledge.sensors)
        self._first = first_observation(knowledge)
        self._context = self._sensor_context()
        first = self._described(self._sensors, self.features.states(self._first))
        self._inputs = first.inputs.shape[-1]
        self.network = build_network(settings, self._inputs, first.scales.shape[-1], seed)

    @property
    def features(self) -> Features:
        return self.start.features

    def greedy(self, observation: Observation) -> np.ndarray:
        return self.dispatcher.choose(observation, self._expected_priorities(observation))

    def training_action(self, observation: Observation) -> np.ndarray:
        if not self.probing.under_way:
            return self.greedy(observation)
        log_prices = self.dispatcher.log_prices(observation.credit)
        return self.probing.choose(observation, self._expected_priorities(observation), log_prices)

    def transition(self, before: Observation, action: np.ndarray, cost: float, after: Observation) -> Batch:
        sent = self.knowledge.pipeline.played_after(before, action)
        self.start.observe(before, sent)
        self.dispatcher.observe(before, sent, after.acks)
        if self.probing.under_way:
            self.probing.observe(sent, after.acks)
            if not self.probing.under_way:
                self.start.count_afresh()
        if self._context.size:
            self._context = self._sensor_context()
        return {
            self.features.name: self.features.states(before),
            f"next_{self.features.name}": self.features.states(after),
            "next_chances": self.dispatcher.link_chances(after).astype(np.float32),
        }

    def memory_size(self) -> int:
        knowledge = self.knowledge
        numbers = self.features.states(self._first).size
        if knowledge.per_link or knowledge.levels:
            # A slot keeps its states twice, and a chance for each link once.
            numbers += knowledge.sensors * knowledge.channels // 2
        return slots_within(self.replay_rows, numbers, self.settings.replay_capacity)

    def sample_size(self) -> int:
        return slots_within(self.batch_rows, self.knowledge.sensors, self.settings.batch_size)

    def extend(self, batch: Batch, rng: np.random.Generator) -> Batch:
        """Choose the rows to train: a slot, a sensor, and its own state or any other."""
        states = batch[self.features.name]
        slots, sensors = np.indices(states.shape[:2]).reshape(2, -1)
        if len(slots) > self.batch_rows:
            chosen = rng.integers(len(slots), size=self.batch_rows)
            slots = slots[chosen]
            sensors = sensors[chosen]
        trained = self.features.vary(sensors, states[slots, sensors], rng)
        described = self._described(sensors, trained)
        return dict(batch, slot=slots, sensor=sensors, trained=trained, **described._asdict())

    def predictions(self, batch: Batch) -> Tensor:
        return forward(self.network, batch["inputs"], self.settings.precision).reshape(-1)

    def slots_of(self, batch: Batch, predictions: Tensor) -> np.ndarray:
        return np.repeat(batch["slot"], len(predictions) // len(batch["slot"]))

    def targets(self, batch: Batch, network: nn.Module) -> Tensor:
        """exp(x) for the value g = e + V(the packet is lost) - V(it arrives), where e is saved at once.

        The discount draws g toward the computed value. With raw measurements an arrival leaves a remainder
        r, whose whole cost u is learned beside g: u = r + V(it arrives) - V(the steady state).
        """
        others = self._log_values(network, batch[f"next_{self.features.name}"])
        logs, choosers = self._next_logs(batch, network)
        columns = []
        for output, unit in enumerate(batch["scales"].T):
            # The first output compares a loss with an arrival, and the second that with the steady state.
            pair = slice(output, output + 2)
            pair_choosers = None if choosers is None else choosers[pair, :, 0]
            change = self._value_change(batch, others, logs[pair, :, 0], pair_choosers, unit)
            remainders = np.exp((logs[pair, :, 1:] - unit[:, None]).clip(max=20)).sum(2)
            savings = np.exp(batch["savings"][:, output] - unit)
            bases = np.exp(batch["bases"][:, output] - unit)
            values = savings + change + remainders[0] - remainders[1]
            # In these units the computed value is the base plus 1.
            columns.append(1 + self.settings.discount * (values - bases - 1))
        ratios = np.stack(columns, axis=1).ravel().clip(*np.exp(self.features.ratio_range))
        device = next(network.parameters()).device
        return torch.from_numpy(ratios.astype(np.float32)).to(device)

    def loss(self, predictions: Tensor, targets: Tensor) -> Tensor:
        """Least where exp(prediction) is the targets' mean; squared logarithms would aim below it."""
        misses = targets.log() - predictions
        return (misses.exp() - misses - 1).mean()

    def in_target_units(self, predictions: Tensor) -> Tensor:
        return predictions.clamp(max=2 * self.features.ratio_range[1]).exp()

    def policy(self) -> MatchingPolicy:
        values = self.features.delivery_values(frozen_copy(self.network, self._inputs), self._context)
        forecast = self.dispatcher.learned()
        policy = MatchingPolicy(self.knowledge, values, forecast, self.mechanisms, self.start.credit_prices)
        if policy.lookahead is not None:
            policy.lookahead.bursts = self.start.burst_values(values)
        return policy

    def finished(self, policy: Any) -> Policy:
        """A simpler scheduler takes the place of the delivery values if a contest favours it."""
        slots = contest_length(self.knowledge, self.mechanisms.trial_slots, self.settings)
        if not slots or not isinstance(policy, MatchingPolicy):
            return policy
        policy = or_index(policy, self.features.by_index(policy.delivery_values), slots)
        if can_follow_schedule(self.knowledge, self.mechanisms):
            return or_periodic_schedule(policy, slots)
        return policy

    def state_dict(self) -> dict[str, Any]:
        state = {"dispatcher": self.dispatcher.state_dict(), "start": self.start.state_dict()}
        return state | {"sounding": self.probing.state}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.probing.state = state["sounding"]
        self.start.load_state_dict(state["start"])
        self.dispatcher.load_state_dict(state["dispatcher"])
        self._context = self._sensor_context()

    def _expected_priorities(self, observation: Observation) -> np.ndarray:
        return self.dispatcher.expected(observation, self._log_priorities)

    def _log_priorities(self, observation: Observation) -> np.ndarray:
        """(1, N): what a decision takes each delivery to be worth, in the units of the cost."""
        states = self.features.states(observation)
        logs = self.features.prioritised(states, self._log_values(self.network, states))
        surplus = 0 if observation.surplus is None else observation.surplus
        return logs + (self.features.log_unit + surplus)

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

    def _usual_log_prices(self) -> np.ndarray | None:
        """(N,): the prices at the usual credit, in the unit of the values. None if sending is free."""
        if not self.knowledge.radio.idles:
            return None
        return self.dispatcher.log_prices(None)[0] - self.features.log_unit

    def _sensor_context(self) -> np.ndarray:
        """(N, ...): what tells sensors with the same cost apart. That is their links and their prices."""
        columns = [np.empty((self.knowledge.sensors, 0))]
        if self.knowledge.per_link:
            # A first slot's chances from 0.5 to 1 become inputs from -1 to 1.
            chances = self.dispatcher.channel_forecast.by_channel(self._first)[0]
            columns.append(4 * chances.max(1) - 3)
            columns.append(4 * chances.mean(1) - 3)
        log_prices = self._usual_log_prices()
        if log_prices is not None:
            columns.append(np.arcsinh(log_prices.clip(-8)))
        return np.column_stack(columns).astype(np.float32)

    def _described(self, sensors: np.ndarray, states: np.ndarray) -> Described:
        described = self.features.described(sensors, states)
        return described._replace(inputs=with_context(described.inputs, self._context[sensors]))

    def _log_values(self, network: nn.Module, states: np.ndarray) -> np.ndarray:
        """(..., N): the log values of all sensors."""
        return self._logs(network, self._sensors, states)[..., 0]

    def _logs(self, network: nn.Module, sensors: np.ndarray, states: np.ndarray) -> np.ndarray:
        """(..., S, outputs): the log of base + scale x exp(the network's output)."""
        described = self._described(sensors, states)
        log_ratios = infer(network, described.inputs, self.settings.precision)
        low, high = self.features.ratio_range
        return np.logaddexp(described.bases, described.scales + np.minimum(np.maximum(log_ratios, low), high))

    sounding = compat.OldAttribute("probing")
