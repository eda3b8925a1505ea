"""Keeps a training apart from its surroundings: SLURM, signals, odd paths and the global generators."""

import logging
import os
import random
import signal
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import SIGTERMException

from sensched.agents.networks import seeded

# Lightning's remarks on devices, epochs and checkpoints come from files with these in their paths.
VERBOSE_PATHS = ("/trainer/", "/loops/", "/accelerators/", "/strategies/")
States = tuple[Any, Any, torch.Tensor]


@contextmanager
def single_process() -> Iterator[None]:
    """A run is one process, whatever SLURM says."""
    # By this variable Lightning detects SLURM, and then resumes from any hpc_ckpt file that it finds.
    tasks = os.environ.pop("SLURM_NTASKS", None)
    vars(rank_zero_only)["rank"] = 0
    try:
        with _without_advice():
            yield
    finally:
        if tasks is not None:
            os.environ["SLURM_NTASKS"] = tasks


@contextmanager
def _without_advice() -> Iterator[None]:
    """Lightning's advice on data sets and hardware does not apply. Profilers and callbacks still log."""

    def is_wanted(record: logging.LogRecord) -> bool:
        path = Path(record.pathname).as_posix().rpartition("/lightning")[2]
        return record.levelno >= logging.ERROR or not any(part in path for part in VERBOSE_PATHS)

    names = [name for name in logging.root.manager.loggerDict if name.startswith("lightning")]
    loggers = [logging.getLogger(name) for name in names]
    for logger in loggers:
        logger.addFilter(is_wanted)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"lightning\.")
            yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_wanted)


@contextmanager
def usual_signals() -> Iterator[None]:
    """Lightning turns Ctrl-C into exit code 1 and SIGTERM into 0. This gives them their meaning back."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    except SIGTERMException:
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise
    finally:
        for number, handler in handlers.items():
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(number, handler)


@contextmanager
def own_torch_state(seed: int, threads: int) -> Iterator[None]:
    """Dropout and its like draw from torch's global generator, so training seeds it and then puts it back."""
    before = torch.get_num_threads()
    # Adam's averages for idle units decay into denormal numbers, which are many times slower.
    torch.set_flush_denormal(True)
    torch.set_num_threads(threads)
    try:
        with seeded(seed + 1):
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(before)


@contextmanager
def plain_path(folder: Path | None) -> Iterator[Path]:
    """`folder` under a name that fsspec does not take for a chain of URLs. Without one, a scratch folder."""
    if folder is not None and "::" not in str(folder.absolute()):
        yield folder.absolute()
        return
    with tempfile.TemporaryDirectory() as scratch:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
            Path(scratch, "run").symlink_to(folder.absolute(), target_is_directory=True)
        yield Path(scratch, "run")


class GlobalGenerators:
    """A user's code gets its own copies. Inside `in_use` it draws from these, and nothing else does.

    Attributes:
        states: those of Python's, NumPy's and torch's generator.
    """

    def __init__(self, seed: int) -> None:
        self.states: States = (
            random.Random(seed).getstate(),
            np.random.RandomState(np.random.MT19937(seed)).get_state(),
            torch.Generator().manual_seed(seed).get_state(),
        )

    @contextmanager
    def in_use(self) -> Iterator[None]:
        outside = _swapped_for(self.states)
        try:
            yield
        finally:
            self.states = _swapped_for(outside)


def _swapped_for(states: States) -> States:
    """Puts `states` in place, and returns those that were there."""
    before = (random.getstate(), np.random.get_state(), torch.get_rng_state())
    python_state, numpy_state, torch_state = states
    random.setstate(python_state)
    np.random.set_state(numpy_state)
    torch.set_rng_state(torch_state)
    return before
