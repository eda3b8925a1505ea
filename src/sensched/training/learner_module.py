"""Trains a user's `Learner` under Lightning's trainer, and so with the callbacks of any other run."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from lightning.pytorch import Trainer
from torch.utils.data import IterableDataset

from sensched import limits
from sensched.agents.learner import Learner
from sensched.checks import InputError, whole
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.scenario import Scenario
from sensched.problem.simulator import Simulator
from sensched.scheduling.protocol import Checked, Deployable, Policy, checked_action, copy_of
from sensched.training.episodic_module import EpisodicModule, SlotCosts
from sensched.training.isolation import GlobalGenerators
from sensched.training.plain_state import packed, unpacked

log = logging.getLogger(__name__)

# The history has these of its own.
RESERVED_METRICS = ("average_cost", "seconds")

Metrics = dict[str, list[float]]
"""By name, each value that `learn` has returned."""


@dataclass(frozen=True)
class LearnerSettings:
    """conf/agent/own.yaml explains each."""

    episode_slots: int
    slots_per_step: int

    def __post_init__(self) -> None:
        vars(self)["episode_slots"] = limits.size("agent.episode_slots", self.episode_slots)
        vars(self)["slots_per_step"] = whole("agent.slots_per_step", self.slots_per_step)


class LearnerExperience(IterableDataset[Metrics], SlotCosts):
    """Lets the learner play and learn. One pass is one episode, and yields the metrics of each step."""

    def __init__(
        self, scenario: Scenario, build_learner: Callable[[], Learner], settings: LearnerSettings, seed: int
    ) -> None:
        self.scenario = scenario
        self.settings = settings
        self.seed = seed
        # An agent with the same seed meets the same channels.
        [channel_rng] = np.random.default_rng(seed).spawn(1)
        self.simulator = Simulator(scenario.knowledge, scenario.training_channels, channel_rng)
        self.generators = GlobalGenerators(seed)
        self.slots = 0
        self.costs: list[float] = []
        self._build_learner = build_learner
        with self.generators.in_use():
            self.learner = build_learner()
        self.name = type(self.learner).__name__

    def __len__(self) -> int:
        return math.ceil(self.settings.episode_slots / self.settings.slots_per_step)

    def __iter__(self) -> Iterator[Metrics]:
        self.simulator.reset()
        self.costs = []
        # A step of Lightning takes longer than many a learner's slot, so each step plays several.
        for _ in range(len(self)):
            with self.generators.in_use():
                metrics = self._play_step()
            yield metrics

    def learner_state(self) -> Any:
        state = self.learner.state_dict() if hasattr(self.learner, "state_dict") else {}
        return packed(state, f"{self.name}.state_dict()")

    def load_learner_state(self, state: Any) -> None:
        """Into a new learner, so that nothing stays of what the present one has learned since."""
        with GlobalGenerators(self.seed).in_use():
            self.learner = self._build_learner()
            if hasattr(self.learner, "state_dict"):
                self.learner.load_state_dict(unpacked(state, like=self.learner.state_dict()))

    def _play_step(self) -> Metrics:
        metrics: Metrics = defaultdict(list)
        slots_left = self.settings.episode_slots - len(self.costs)
        for _ in range(min(self.settings.slots_per_step, slots_left)):
            for name, value in self._play_slot().items():
                metrics[name].append(value)
        if len(self.costs) == self.settings.episode_slots and hasattr(self.learner, "end_episode"):
            for name, value in self._numbers(self.learner.end_episode()).items():
                metrics[name].append(value)
        return metrics

    def _play_slot(self) -> dict[str, float]:
        before = self.simulator.observation
        given = self.learner.act(copy_of(before))
        action = checked_action(f"{self.name}.act", given, before, self.scenario.knowledge)
        # In a long outage the cost may be infinite.
        with np.errstate(over="ignore"):
            cost = float(self.simulator.step(action).sum())
        self.costs.append(cost)
        self.slots += 1
        after = self.simulator.observation
        return self._numbers(self.learner.learn(copy_of(before), action.copy(), cost, copy_of(after)))

    def _numbers(self, returned: Any) -> dict[str, float]:
        """What the learner has `returned`, by name. A single number is taken for its loss."""
        if returned is None:
            return {}
        named = returned if isinstance(returned, Mapping) else {"loss": returned}
        if reserved := [name for name in RESERVED_METRICS if name in named]:
            raise InputError(f"{self.name}.learn returns {reserved[0]}, which sensched logs itself")
        try:
            return {str(name): _as_float(value) for name, value in named.items() if value is not None}
        except (TypeError, ValueError, RuntimeError):
            raise InputError(
                f'{self.name}.learn must return None, or numbers by name such as {{"loss": 0.3}}'
            ) from None


class SeededPolicy(Checked):
    """A learner's policy. If that draws from a global generator, the same seed still gives the same score.

    `Checked` cannot do this for all policies, because swapping the generators is slow and needs torch.
    """

    def __init__(self, name: str, policy: Policy, knowledge: Knowledge) -> None:
        super().__init__(name, policy, knowledge)
        self._generators = GlobalGenerators(0)

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self._generators = GlobalGenerators(int(rng.integers(2**32)))
        super().reset(rollouts, rng)

    def act(self, observation: Observation) -> np.ndarray:
        with self._generators.in_use():
            return super().act(observation)


class LearnerModule(EpisodicModule):
    """The learner takes its own steps, so Lightning has nothing to optimise."""

    experience: LearnerExperience

    def __init__(self, experience: LearnerExperience) -> None:
        super().__init__()
        self.experience = experience
        self.settings = experience.settings
        self._metrics: Metrics = defaultdict(list)
        self._warned_of: set[str] = set()

    @property
    def learner(self) -> Learner:
        return self.experience.learner

    def configure_optimizers(self) -> None:
        return None

    def on_train_epoch_start(self) -> None:
        self._metrics.clear()

    def training_step(self, metrics: Metrics, step: int) -> None:
        for name, values in metrics.items():
            self._metrics[name] += values

    def episode_metrics(self) -> dict[str, float]:
        means = {name: sum(values) / len(values) for name, values in self._metrics.items()}
        undefined = {name for name, mean in means.items() if math.isnan(mean)}
        for name in sorted(undefined - self._warned_of):
            log.warning("%s.learn returned NaN for %s, so it may have diverged", self.experience.name, name)
        self._warned_of |= undefined
        return {name: mean for name, mean in means.items() if name not in undefined}

    def present_policy(self) -> Policy:
        with GlobalGenerators(self.experience.seed).in_use():
            policy: Any = self.learner.policy()
        if callable(policy) and not hasattr(policy, "act"):
            policy = SimpleNamespace(act=policy)
        # One of our own can still be written to a scheduler file.
        if Deployable in type(policy).__mro__:
            return policy
        return SeededPolicy(f"of {self.experience.name}", policy, self.experience.scenario.knowledge)

    def final_policy(self) -> Policy:
        return self.present_policy()

    def snapshot(self) -> dict[str, Any]:
        return {"learner": self.experience.learner_state()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.experience.load_learner_state(snapshot["learner"])

    def experience_state(self) -> dict[str, Any]:
        experience = self.experience
        return self.snapshot() | {
            "simulator": packed(experience.simulator.state_dict(), "the channels' state"),
            "generators": packed(experience.generators.states, "the generators' state"),
            "slots": experience.slots,
        }

    def load_experience_state(self, state: dict[str, Any]) -> None:
        self.restore(state)
        self.experience.simulator.load_state_dict(unpacked(state["simulator"]))
        self.experience.generators.states = unpacked(state["generators"])
        self.experience.slots = state["slots"]

    def check_trainer(self, trainer: Trainer) -> None:
        is_set = {
            "trainer.gradient_clip_val": trainer.gradient_clip_val is not None,
            "trainer.accumulate_grad_batches": trainer.accumulate_grad_batches != 1,
            "trainer.precision": "mixed" in trainer.precision,
            "accelerator": trainer.strategy.root_device.type != "cpu",
        }
        for name, is_given in is_set.items():
            if is_given:
                raise InputError(f"{name} does not reach a Learner, which takes its own steps: do that there")

    def check_resumable(self) -> None:
        if not unpacked(self.experience.learner_state()):
            raise InputError(
                f"{self.experience.name} saves no state, so its run cannot go on: "
                "give it state_dict and load_state_dict, and train it in a new folder"
            )


def _as_float(value: Any) -> float:
    """A tensor's own `item` does not warn of its gradient."""
    return float(value.item() if hasattr(value, "item") else value)
