"""Keeps a trained agent that no scheduler file can express, and checks that its saved state is complete."""

import logging
import random
from pathlib import Path
from typing import Any

import numpy as np
import torch

from sensched.agents.networks import seeded
from sensched.checks import InputError, some
from sensched.problem.channels.protocol import Layout
from sensched.scheduling.rollouts import play
from sensched.storage.versions import SNAPSHOT_FORMAT
from sensched.training.callbacks.checkpoints import CheckpointFiles, read_tensors, write_tensors
from sensched.training.episodic_module import EpisodicModule
from sensched.training.export import CHECK_STREAM, CHECKED_SLOTS
from sensched.training.module import TrainingModule
from sensched.training.plain_state import is_packable, packed, unpacked

log = logging.getLogger(__name__)

INCIDENTAL = ("episodes", "compiled")
CHECKED_ROLLOUTS = 4


def save_snapshot(snapshot: dict[str, Any], settings: dict[str, Any], path: Path) -> None:
    # How long and how quickly it trained may differ between two runs that hold the same agent.
    data = {name: one for name, one in settings.items() if is_packable(one) and name not in INCIDENTAL}
    content = {"format": SNAPSHOT_FORMAT, "snapshot": snapshot, "settings": packed(data, "agent")}
    write_tensors(content, path)


def load_snapshot(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The snapshot, and the agent's exact settings. In config.yaml, tuples and arrays have become lists."""
    content = read_tensors(path, SNAPSHOT_FORMAT)
    try:
        return content["snapshot"], unpacked(content["settings"])
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{path} is damaged, or sensched did not write it") from None


def snapshot_in_checkpoint(path: Path) -> dict[str, Any]:
    """For an agent's run from before snapshots were saved."""
    checkpoint = CheckpointFiles().load_checkpoint(path)
    weights = checkpoint.get("final_weights") or checkpoint["state_dict"]
    online = {
        name.removeprefix("online."): one for name, one in weights.items() if name.startswith("online.")
    }
    return {"network": online, "agent": checkpoint["experience"]["agent"]}


def fault_in_state(trained: EpisodicModule, untrained: EpisodicModule) -> str | None:
    """Load the `trained` module's snapshot into a new one. Returns what is wrong with the result, or None.

    If it decides alike but differs in other ways, as in its generator, that gets only a warning.
    """
    try:
        untrained.restore(trained.snapshot())
        left_out = _differences(getattr(trained, "learner", None), getattr(untrained, "learner", None))
        decides_alike = np.array_equal(_actions(trained), _actions(untrained))
    # The user's code may raise anything, and that must not cost them the training.
    except Exception as error:
        return f"once its state_dict is loaded, the agent fails with {error!r}"
    if not decides_alike:
        return "once its state_dict is loaded, the agent decides otherwise, so that leaves something out"
    _warn_of(left_out, "state_dict")
    return None


def check_own_parts(trained: TrainingModule, untrained: TrainingModule) -> None:
    """Warn if a user's replay memory or rule of exploration does not come back whole from a checkpoint."""
    untrained.load_experience_state(trained.experience_state())
    restored = untrained.own_objects()
    for setting, part in trained.own_objects().items():
        left_out = [name for name in _differences(part, restored[setting]) if name != "self.drawn"]
        _warn_of(left_out, f"the state_dict of agent.{setting}")


def _warn_of(left_out: list[str], what: str) -> None:
    if left_out:
        log.warning(
            "%s leaves out %s. If training depends on that, a resumed run will differ", what, some(left_out)
        )


def _actions(module: EpisodicModule) -> np.ndarray:
    scenario = module.experience.scenario
    layout = Layout(scenario.training_channels.scattered(), CHECKED_ROLLOUTS, 0, CHECKED_SLOTS)
    with seeded(0), np.errstate(over="ignore"):
        slots = play(scenario, module.present_policy(), layout, 0, CHECK_STREAM)
        return np.array([action for _, action, _, _ in slots])


def _differences(trained: Any, restored: Any) -> list[str]:
    """The attributes that differ. One that is None in the restored object is taken to be temporary."""
    own = getattr(trained, "__dict__", {})
    others = getattr(restored, "__dict__", {})
    compared = [name for name in own if others.get(name) is not None]
    return [f"self.{name}" for name in compared if _as_text(own[name]) != _as_text(others[name])]


def _as_text(value: Any) -> str | None:
    """Text that differs if the value does, or None if there is no telling."""
    if isinstance(value, np.random.Generator):
        value = value.bit_generator.state
    elif isinstance(value, random.Random):
        value = value.getstate()
    elif isinstance(value, np.random.RandomState | torch.Generator):
        value = value.get_state()
    elif isinstance(value, torch.nn.Module | torch.optim.Optimizer):
        value = value.state_dict()
    return repr(packed(value, "")) if is_packable(value) else None
