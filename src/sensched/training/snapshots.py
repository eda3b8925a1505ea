"""Keeps a trained agent that no scheduler file can express, as tensors and plain values."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import torch

from sensched.agents.networks import seeded
from sensched.atomic import replacing
from sensched.problem.channels.protocol import Layout
from sensched.scheduling.rollouts import play
from sensched.storage.versions import SNAPSHOT_FORMAT
from sensched.training.callbacks.checkpoints import CheckpointFiles, read_tensors
from sensched.training.episodic_module import EpisodicModule
from sensched.training.export import CHECK_STREAM, CHECKED_SLOTS

CHECKED_ROLLOUTS = 4


def save_snapshot(snapshot: dict[str, Any], path: Path) -> None:
    # Through a buffer, the bytes do not depend on the file's name. Reports tell agents apart by them.
    buffer = io.BytesIO()
    torch.save({"format": SNAPSHOT_FORMAT, "snapshot": snapshot}, buffer)
    with replacing(path) as scratch:
        scratch.write_bytes(buffer.getvalue())


def load_snapshot(path: Path) -> dict[str, Any]:
    return read_tensors(path, SNAPSHOT_FORMAT)["snapshot"]


def snapshot_in_checkpoint(path: Path) -> dict[str, Any]:
    """For an agent's run from before snapshots were saved."""
    checkpoint = CheckpointFiles().load_checkpoint(path)
    weights = checkpoint.get("final_weights") or checkpoint["state_dict"]
    online = {
        name.removeprefix("online."): one for name, one in weights.items() if name.startswith("online.")
    }
    return {"network": online, "agent": checkpoint["experience"]["agent"]}


def survives_saving(trained: EpisodicModule, untrained: EpisodicModule) -> bool:
    """Whether a module that was built anew decides as the `trained` one does, once it has its snapshot."""
    untrained.restore(trained.snapshot())
    return np.array_equal(_actions(trained), _actions(untrained))


def _actions(module: EpisodicModule) -> np.ndarray:
    scenario = module.experience.scenario
    layout = Layout(scenario.training_channels.scattered(), CHECKED_ROLLOUTS, 0, CHECKED_SLOTS)
    with seeded(0), np.errstate(over="ignore"):
        slots = play(scenario, module.present_policy(), layout, 0, CHECK_STREAM)
        return np.array([action for _, action, _, _ in slots])
