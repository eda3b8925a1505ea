"""How long computations tell their caller how far they are."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Takes what is being done and the share of it that is finished."""


def silent(task: str, share: float) -> None:
    """The `Progress` that tells nobody."""
