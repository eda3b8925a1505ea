"""The settings that every agent shares. conf/agent/dqn.yaml explains each."""

from dataclasses import dataclass
from typing import Any

from sensched import limits
from sensched.checks import InputError, choice, flag, number, whole
from sensched.problem.knowledge import Knowledge
from sensched.targets import is_named

JOINT_EPISODE_ENTRIES = 750_000
# A user may name a class of their own for each of these, with whatever arguments it takes.
TRAINING_PARTS = ("loss", "optimizer", "lr_scheduler", "replay_memory", "exploration_rule")
AGENT_PARTS = ("network", *TRAINING_PARTS)


def usual_episode_slots(knowledge: Knowledge, many: int = 2000, idling: int = 1000) -> int:
    """Many sensors, their own links and covariances each leave more to learn. Idle channels need probing."""
    if not knowledge.one_sensor_each:
        # Its agent starts from a good rule. A slot's work grows with the sensors times the states.
        entries = knowledge.sensors * knowledge.filters.A.shape[-1]
        return min(max(round(JOINT_EPISODE_ENTRIES // entries, -2), 300), 1000)
    if knowledge.sensors > 8 or knowledge.per_link or knowledge.raw:
        return many
    return idling if knowledge.radio.idles else 500


@dataclass(frozen=True)
class Settings:
    """Building it checks each value. A part such as `network` is None, a class, or has a `_target_`."""

    hidden: list[int]
    discount: float
    episode_slots: int
    slots_per_update: int
    replay: bool
    replay_capacity: int
    batch_size: int
    target_network: bool
    sync_every: int
    epsilon_start: float
    epsilon_end: float
    epsilon_decay: float
    learning_rate: float
    learning_rate_decay: float
    precision: str
    double: bool = False
    network: Any = None
    loss: Any = None
    optimizer: Any = None
    lr_scheduler: Any = None
    compiled: bool = False
    replay_memory: Any = None
    exploration_rule: Any = None

    def __post_init__(self) -> None:
        values = vars(self)
        if not isinstance(self.hidden, list | tuple):
            raise InputError(f"agent.hidden must be a list of widths such as [64,64], not {self.hidden!r}")
        values["hidden"] = [limits.size("agent.hidden", width) for width in self.hidden]
        for name in ("episode_slots", "batch_size"):
            values[name] = limits.size(f"agent.{name}", values[name])
        for name in ("slots_per_update", "replay_capacity", "sync_every"):
            values[name] = whole(f"agent.{name}", values[name])
        for name in ("epsilon_start", "epsilon_end", "epsilon_decay"):
            number(f"agent.{name}", values[name], 0, 1)
        for name in ("replay", "target_network", "double", "compiled"):
            flag(f"agent.{name}", values[name])
        if number("agent.discount", self.discount, 0, 1) == 1:
            raise InputError("agent.discount must be below 1")
        number("agent.learning_rate", self.learning_rate, strict=True)
        number("agent.learning_rate_decay", self.learning_rate_decay)
        choice("agent.precision", self.precision, ("float32", "bfloat16"))
        if self.double and not self.target_network:
            raise InputError(
                "agent.double needs agent.target_network: with one network it would change nothing"
            )
        if is_named(self.replay_memory) and not self.replay:
            raise InputError("agent.replay_memory needs agent.replay: without it, nothing is replayed")
        if self.episode_slots % self.slots_per_update:
            raise InputError("agent.episode_slots must be a multiple of agent.slots_per_update")

    def epsilon(self, slot: int) -> float:
        """The chance of a random action in this slot, counted over all episodes."""
        return max(self.epsilon_start * self.epsilon_decay**slot, self.epsilon_end)

    def learning_rate_at(self, update: int) -> float:
        """The paper's schedule, which holds unless `lr_scheduler` names another."""
        return self.learning_rate / (1 + self.learning_rate_decay * update)
