"""What the results of the Python interface share: how they print, and how the work is limited to threads."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sensched.checks import InputError, whole
from sensched.files.scenarios import load_scenario
from sensched.model.scenario import Scenario
from sensched.recipe import default
from sensched.report.formats import Table, as_html, as_text


class Shown:
    """Prints as text, and displays in a notebook, through its `tables`."""

    def tables(self) -> list[Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, self.tables()))

    def _repr_html_(self) -> str:
        return "\n".join(map(as_html, self.tables()))


def as_scenario(scenario: Any) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if not hasattr(scenario, "__fspath__") and not isinstance(scenario, str):
        raise InputError(
            f"scenario must be a Scenario, a file or a name such as set_04, not {scenario!r:.80}"
        )
    return load_scenario(scenario)


@contextmanager
def on_threads(threads: int | None) -> Iterator[None]:
    """The number of threads changes the rounding, so both routes fix it."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(whole("threads", default("threads") if threads is None else threads)):
        yield
