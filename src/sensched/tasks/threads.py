"""Limits linear algebra to a fixed number of threads."""

from collections.abc import Iterator
from contextlib import contextmanager

from sensched.checks import whole
from sensched.settings.defaults import default


@contextmanager
def on_threads(threads: int | None) -> Iterator[None]:
    """The number of threads changes the rounding, so both routes fix it."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(whole("threads", default("threads") if threads is None else threads)):
        yield
