"""Imports a large library, such as torch, quickly and without being interrupted halfway."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sensched.gc_tuning import lasting_objects


@contextmanager
def heavy_import() -> Iterator[None]:
    """Put this around the import. Ctrl-C and SIGTERM take effect when it is over.

    An exception that is raised while a compiled library sets itself up can abort the process, or come
    out as an ImportError, or be swallowed.
    """
    with signals_held_back(), lasting_objects():
        yield


@contextmanager
def signals_held_back() -> Iterator[None]:
    """Ctrl-C and SIGTERM take effect only when the block is over."""
    # Python runs signal handlers only in the main thread, so no other can be interrupted.
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {}
    for number in (signal.SIGINT, signal.SIGTERM):
        # None stands for a handler from outside Python, which could not be put back.
        if signal.getsignal(number) not in (None, signal.SIG_IGN):
            handlers[number] = signal.signal(number, lambda arrived, _: received.append(arrived))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for arrived in dict.fromkeys(received):
            signal.raise_signal(arrived)
