"""Limits linear algebra to a fixed number of threads."""

from collections.abc import Iterator
from contextlib import contextmanager

from sensched.checks import whole
from sensched.settings.defaults import default


@contextmanager
def on_threads(threads: int | None) -> Iterator[None]:
    """Run on so many threads, or on the default number for None.

    The number changes the rounding, so it is never left to the machine.
    """
    from threadpoolctl import threadpool_limits

    if threads is None:
        threads = default("threads")
    with threadpool_limits(whole("threads", threads)):
        yield
