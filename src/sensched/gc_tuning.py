"""Keeps Python's garbage collector from searching the libraries' objects, which would take seconds."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

MANY_OBJECTS = 100_000


def collect_rarely() -> None:
    """For a program of its own, whose objects mostly last until it ends."""
    gc.set_threshold(MANY_OBJECTS)
    atexit.register(gc.freeze)


@contextmanager
def lasting_objects() -> Iterator[None]:
    """For an import such as torch's, which makes a million objects and frees few."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        new_objects = gc.get_count()[0]
        # These two make every object old without a search, but would thaw any that the caller has frozen.
        if new_objects > MANY_OBJECTS and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if collecting:
            gc.enable()
