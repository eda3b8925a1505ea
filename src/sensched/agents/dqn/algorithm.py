"""Steps 6 to 9 of Algorithm 1: act, observe, store and sample."""

import copy
import functools
import inspect
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset

from sensched.agents.compiled.adam import default_optimizer
from sensched.agents.compiled.passes import use_huge_pages
from sensched.agents.protocol import Agent
from sensched.agents.replay import Batch, Replay
from sensched.checks import InputError
from sensched.problem.radio import IDLE
from sensched.problem.scenario import Scenario
from sensched.problem.simulator import Simulator
from sensched.targets import TARGET, imported, instantiate, is_named


def td_targets(rewards: Tensor, next_values: Tensor, discount: float) -> Tensor:
    """Step 10 of Algorithm 1. No state is terminal, so every row bootstraps."""
    return rewards + discount * next_values.amax(1)


class Experience(IterableDataset[Batch]):
    """One pass is one episode, and yields a mini-batch for each update."""

    def __init__(self, scenario: Scenario, agent: Agent, seed: int) -> None:
        self.agent, self.settings = agent, agent.settings
        channel_rng, self.rng = np.random.default_rng(seed).spawn(2)
        self.simulator = Simulator(scenario.knowledge, scenario.training_channels, channel_rng)
        # A memory of one transition is the same as none.
        self.replay = Replay(agent.memory_size() if self.settings.replay else 1)
        self.seed, self._costs = seed, list[float]()

    def __len__(self) -> int:
        # Without a length Lightning fetches a batch ahead, and the agent would act on stale weights.
        return self.settings.episode_slots // self.settings.slots_per_update

    @property
    def slots(self) -> int:
        return self.replay.added

    @property
    def episode_cost(self) -> float:
        """The average over the slots of this episode so far."""
        return sum(cost / len(self._costs) for cost in self._costs)

    def __iter__(self) -> Iterator[Batch]:
        self.simulator.reset()
        self._costs = []
        size = self.agent.sample_size() if self.settings.replay else 1
        for _ in range(len(self)):
            for _ in range(self.settings.slots_per_update):
                self._step()
            yield self.agent.extend(self.replay.sample(size, self.rng), self.rng)

    def _step(self) -> None:
        before = self.simulator.observation
        exploring = self.rng.random() < self.settings.epsilon(self.slots)
        action = self._random_action() if exploring else self.agent.greedy(before)
        with np.errstate(over="ignore"):
            cost = float(self.simulator.step(action).sum())
        self._costs.append(cost)
        self.replay.add(self.agent.transition(before, action, cost, self.simulator.observation))

    def _random_action(self) -> np.ndarray:
        knowledge = self.simulator.knowledge
        sensors, channels, radio = knowledge.sensors, knowledge.channels, knowledge.radio
        if radio.repeat:
            return self.rng.integers(IDLE if radio.idles else 0, sensors, (1, channels))
        drawn = self.rng.permutation(sensors + channels * radio.idles)[None, :channels]
        return np.where(drawn < sensors, drawn, IDLE)

    def state_dict(self) -> dict[str, Any]:
        return {name: part.state_dict() for name, part in self._parts()} | {
            "rng": self.rng.bit_generator.state
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rng.bit_generator.state = state["rng"]
        for name, part in self._parts():
            part.load_state_dict(state[name])

    def _parts(self) -> list[tuple[str, Simulator | Replay | Agent]]:
        return [("simulator", self.simulator), ("replay", self.replay), ("agent", self.agent)]


CHECKPOINT_FORMAT = 2
VALIDATION_TAG = "validation/average_cost"


class QLearning(LightningModule):
    """Trains any `Agent`. One Lightning epoch is one episode, and adds a row to `history`.

    If `validate` is set, each call of it adds a row to `validation`.
    """

    def __init__(self, experience: Experience) -> None:
        super().__init__()
        self.experience, self.agent, self.settings = experience, experience.agent, experience.settings
        self.online = self.agent.network
        self.target = (
            copy.deepcopy(self.online).requires_grad_(False).eval() if self.settings.target_network else None
        )
        for network in self.children():
            use_huge_pages(network)
        self.own_loss = _own_loss(self.settings.loss) if is_named(self.settings.loss) else None
        self.validate: Callable[[], float] | None = None
        self.history: list[dict[str, float]] = []
        self.validation: list[dict[str, float]] = []
        self.updates = 0

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets the first some forty times a step, and nn.Module's own checks are slow.
        if name in ("_current_fx_name", "updates"):
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    def training_step(self, batch: Batch, batch_index: int) -> torch.Tensor:
        with torch.no_grad():
            targets = self.agent.targets(
                batch, self.target if self.target is not None else self.online.eval()
            )
        if self.target is None:
            self.online.train()
        predictions = self.agent.predictions(batch)
        if self.own_loss is None:
            loss = self.agent.loss(predictions, targets)
        else:
            loss = self.own_loss(self.agent.in_target_units(predictions), targets).mean()
        self._losses.append(loss.item())
        for group, rate in zip(self._optimizer.param_groups, self._first_rates):
            group["lr"] = rate / (1 + self.settings.learning_rate_decay * self.updates)
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        self.updates += 1
        if self.target is not None and self.updates % self.settings.sync_every == 0:
            self.target.load_state_dict(self.online.state_dict())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        parameters, rate = (
            [one for one in self.parameters() if one.requires_grad],
            self.settings.learning_rate,
        )
        if is_named(self.settings.optimizer):
            self._optimizer = instantiate(
                "agent.optimizer", self.settings.optimizer, parameters, offered={"lr": rate}
            )
            if not hasattr(self._optimizer, "param_groups"):
                raise InputError("agent.optimizer must give a torch optimiser")
        else:
            self._optimizer = default_optimizer(parameters, rate)
        self._first_rates = [group["lr"] for group in self._optimizer.param_groups]
        return self._optimizer

    def train_dataloader(self) -> DataLoader[Batch]:
        # Workers would each step their own copy of the simulator, so there are none. With a generator
        # of its own, the loader leaves torch's to the network.
        return DataLoader(
            self.experience, batch_size=None, collate_fn=lambda batch: batch, generator=torch.Generator()
        )

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        """Batches stay NumPy arrays; agents move only what their network needs."""
        return batch

    def on_train_epoch_start(self) -> None:
        self._losses: list[float] = []
        self._started = time.perf_counter()

    def close_episode(self) -> None:
        self._check_finite()
        earlier = self.history[-1]["seconds"] if self.history else 0.0
        row = {
            "average_cost": self.experience.episode_cost,
            "loss": float(np.mean(self._losses)),
            "epsilon": self.settings.epsilon(self.experience.slots),
            "learning_rate": self._first_rates[0] / (1 + self.settings.learning_rate_decay * self.updates),
            "seconds": earlier + time.perf_counter() - self._started,
        }
        self.history.append(row)
        self._log({f"episode/{name}": value for name, value in row.items()}, len(self.history))

    def val_dataloader(self) -> list[int]:
        """One step, which plays all of the validation's rollouts."""
        return [0]

    def validation_step(self, *_: Any) -> None:
        self._check_finite()
        started, episode = time.perf_counter(), len(self.history) + 1
        self._log({VALIDATION_TAG: self._validated(episode)}, episode)
        self._started += time.perf_counter() - started

    def validate_between_intervals(self) -> None:
        """Before the first episode and after the last, where Lightning runs no validation of its own."""
        episode = len(self.history)
        if self.validate is not None and not (self.validation and self.validation[-1]["episode"] == episode):
            cost = self._validated(episode)
            for logger in self.loggers:
                logger.log_metrics({VALIDATION_TAG: cost}, episode)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # Tensors and built-in types only, so that loading never has to run code.
        experience = _converted(self.experience.state_dict(), np.ndarray | np.generic, _storable)
        checkpoint.update(format=CHECKPOINT_FORMAT, experience=experience, history=self.history)
        checkpoint.update(validation=self.validation, updates=self.updates, torch_rng=torch.get_rng_state())
        checkpoint["stopped"] = self.trainer.max_epochs if self.trainer.should_stop else None

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.experience.load_state_dict(
            _converted(checkpoint["experience"], torch.Tensor, torch.Tensor.numpy)
        )
        self.history, self.validation = checkpoint["history"], checkpoint.get("validation", [])
        self.updates = checkpoint.get("updates", len(self.history) * len(self.experience))
        torch.set_rng_state(checkpoint.get("torch_rng", torch.get_rng_state()))
        if checkpoint.get("stopped") == self.trainer.max_epochs:
            self.trainer.should_stop = True

    def _validated(self, episode: int) -> float:
        assert self.validate is not None
        self.validation.append({"episode": episode, "average_cost": self.validate()})
        return self.validation[-1]["average_cost"]

    def _log(self, metrics: dict[str, float], episode: int) -> None:
        """Loggers take the metric `step` for their x axis."""
        for name, value in (metrics | {"step": episode}).items():
            self.log(name, torch.tensor(value, dtype=torch.float64).float(), batch_size=1)

    def _check_finite(self) -> None:
        if not all(parameter.isfinite().all() for parameter in self.online.parameters()):
            raise InputError(
                f"training diverged in episode {len(self.history) + 1}: lower agent.learning_rate"
            )


def _own_loss(part: Any) -> Any:
    """A class is built from the settings, and a function gets them with each call."""
    options = dict(part) if isinstance(part, dict) else {TARGET: part}
    target = imported("agent.loss", options.pop(TARGET))
    if inspect.isclass(target):
        return instantiate("agent.loss", part)
    return functools.partial(target, **options) if options else target


def _storable(value: Any) -> Any:
    return (
        torch.tensor(np.ascontiguousarray(value).reshape(value.shape))
        if isinstance(value, np.ndarray)
        else value.item()
    )


def _converted(state: Any, kind: Any, convert: Callable[[Any], Any]) -> Any:
    if isinstance(state, dict):
        return {key: _converted(value, kind, convert) for key, value in state.items()}
    if type(state) in (list, tuple):
        return type(state)(_converted(value, kind, convert) for value in state)
    return convert(state) if isinstance(state, kind) else state
