"""A binary file with a flipped bit is refused, or gives exactly what it held."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import BRIEF, ROOT, run

from sensched import InputError, load_monitor, load_scheduler
from sensched.storage.scheduler_file import reading_archive
from sensched.training.callbacks.checkpoints import read_tensors
from sensched.training.plain_state import packed

STORED = ROOT / "tests" / "stored"
FILES = [
    "format_9/recording/scheduler.npz",
    "format_9/recording/state.npz",
    "format_9/triggers/monitor.npz",
    "format_9/triggers/state.npz",
    "format_9/extension/behaviour.npz",
    "format_9/extension/agent.pt",
    "format_9/extension/checkpoints/last.ckpt",
    "format_6/recording/state.npz",
]
FLIPS = 150


def content_of(path):
    """All that the file holds, as text. Every reader of these formats starts from one of these two."""
    if path.suffix != ".npz":
        with np.printoptions(threshold=10**9):
            return repr(_listed(packed(read_tensors(path), "")))
    with reading_archive(path, 100, "ours", finite=False) as (header, arrays):
        return repr(
            [header, {name: (array.dtype, array.shape, array.tobytes()) for name, array in arrays.items()}]
        )


def _listed(value):
    if isinstance(value, list | tuple):
        return [_listed(item) for item in value]
    return (value.dtype, value.shape, value.numpy().tobytes()) if hasattr(value, "numpy") else value


@pytest.mark.parametrize("name", FILES)
def test_a_flipped_bit_is_refused_or_changes_nothing(name):
    whole, path = (STORED / name).read_bytes(), Path(Path(name).name)
    held = content_of(STORED / name)
    rng = np.random.default_rng(0)
    # No checksum covers the directory, so half of the flips go there.
    directory = whole.index(b"PK\x01\x02")
    bits = [*rng.integers(8 * len(whole), size=FLIPS), *rng.integers(8 * directory, 8 * len(whole), FLIPS)]
    refused = 0
    for bit in bits:
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        path.write_bytes(damaged)
        try:
            assert content_of(path) == held, bit
        except InputError as error:
            assert path.name in str(error)
            refused += 1
    assert refused > FLIPS / 2


@pytest.mark.parametrize(("folder", "load"), [("recording", load_scheduler), ("triggers", load_monitor)])
def test_a_directory_that_hides_arrays_is_refused(folder, load):
    stored = STORED / "format_9" / folder
    damaged = bytearray((stored / "state.npz").read_bytes())
    # The length of a comment, in the last entry but one.
    entry = damaged.rindex(b"PK\x01\x02", 0, damaged.rindex(b"PK\x01\x02"))
    damaged[entry + 33] ^= 4
    Path("state.npz").write_bytes(damaged)
    with pytest.raises(InputError, match="damaged"):
        load(stored).restore_state("state.npz")


def test_a_full_disk_is_named_and_keeps_the_last_checkpoint(tmp_path, trained, monkeypatch):
    folder = shutil.copytree(trained(), tmp_path / "run")
    before = (folder / "checkpoints" / "last.ckpt").read_bytes()

    def full(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(SystemExit, match=r"No space left on device.*last\.ckpt"):
        run("train", folder, f"resume={folder}", *BRIEF[2:], "episodes=3")
    assert (folder / "checkpoints" / "last.ckpt").read_bytes() == before
