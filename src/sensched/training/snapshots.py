"""Keeps a trained agent that no scheduler file can express, as tensors and plain values."""

import io
from pathlib import Path
from typing import Any, NamedTuple

import torch

from sensched.atomic import replacing
from sensched.checks import InputError
from sensched.storage.versions import SNAPSHOT_FORMAT
from sensched.training.callbacks.checkpoints import CheckpointFiles, read_tensors
from sensched.training.plain_state import is_packable, packed, unpacked

INCIDENTAL = ("episodes", "compiled")


class Saved(NamedTuple):
    """What agent.pt holds.

    Attributes:
        snapshot: the module's.
        settings: those of the agent that are plain data. config.yaml has them too, but there a tuple or an
            array has become a list, and every key text.
    """

    snapshot: dict[str, Any]
    settings: dict[str, Any]


def save_snapshot(snapshot: dict[str, Any], settings: dict[str, Any], path: Path) -> None:
    # How long and how quickly it trained may differ between two runs that hold the same agent.
    data = {name: one for name, one in settings.items() if is_packable(one) and name not in INCIDENTAL}
    content = {"format": SNAPSHOT_FORMAT, "snapshot": snapshot, "settings": packed(data, "agent")}
    # Through a buffer, the bytes do not depend on the file's name. Reports tell agents apart by them.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    with replacing(path) as scratch:
        scratch.write_bytes(buffer.getvalue())


def load_snapshot(path: Path) -> Saved:
    content = read_tensors(path, SNAPSHOT_FORMAT)
    try:
        return Saved(content["snapshot"], unpacked(content["settings"]))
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
