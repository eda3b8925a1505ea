"""Does a piece of work on a spare core, while the program is busy with something else."""

import io
import multiprocessing
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from sensched.analysis.progress import Progress

Result = TypeVar("Result")


def has_spare_core() -> bool:
    """Whether a second process could be forked, and would have a core to itself."""
    # Elsewhere a fork is unsafe or missing.
    if sys.platform != "linux":
        return False
    # Such as a worker of a multiprocessing.Pool, which may not have children.
    if multiprocessing.current_process().daemon:
        return False
    return len(os.sched_getaffinity(0)) > 1


@contextmanager
def on_spare_core(
    work: Callable[[Progress], Result], progress: Progress, shared: Sequence[object] = (), fork: bool = True
) -> Iterator[Callable[[], Result]]:
    """Start `work` in a forked process, and yield a function that waits for its result.

    The result refers to this process's own `progress` and `shared` objects, not to copies. Without
    `fork`, or if the other process fails in any way, that function does the work itself. So `work`
    must have no side effects, and its errors are raised as usual.
    """
    if not fork:
        yield lambda: work(progress)
        return
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    helper = context.Process(target=_work_and_send, args=(work, shared, sender), daemon=True)

    def result() -> Result:
        with suppress(EOFError, OSError):
            return _receive(receiver, progress, shared)
        return work(progress)

    with suppress(OSError), sender:
        helper.start()
    try:
        yield result
    finally:
        receiver.close()
        if helper.is_alive():
            helper.kill()
            helper.join()


def _receive(receiver: Connection, progress: Progress, shared: Sequence[object]) -> Any:
    """The other process sends any number of reports on its progress, and then its result as bytes."""
    while True:
        message = receiver.recv()
        if isinstance(message, bytes):
            return _Unpickler(message, [progress, *shared]).load()
        progress(*message)


def _work_and_send(work: Callable[[Progress], Any], shared: Sequence[object], sender: Connection) -> None:
    """All that the other process does. It leaves without the clean-up that belongs to its parent."""

    def progress(task: str, share: float) -> None:
        sender.send((task, share))

    with suppress(BaseException):
        threading.Thread(target=_end_with_parent, daemon=True).start()
        result = work(progress)
        pickled = io.BytesIO()
        _Pickler(pickled, [progress, *shared]).dump(result)
        sender.send(pickled.getvalue())
    os._exit(0)


def _end_with_parent() -> None:
    """An orphan would keep the locks that it inherited."""
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


class _Pickler(pickle.Pickler):
    """Writes each shared object as its place in the list, which both processes have."""

    def __init__(self, file: io.BytesIO, shared: Sequence[object]) -> None:
        super().__init__(file)
        self._places = {id(one): place for place, one in enumerate(shared)}

    def persistent_id(self, one: object) -> int | None:
        return self._places.get(id(one))


class _Unpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, shared: Sequence[object]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._shared = shared

    def persistent_load(self, place: int) -> object:
        return self._shared[place]
