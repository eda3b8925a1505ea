"""The scenarios that ship with the package."""

from pathlib import Path

from sensched.checks import choice

SHIPPED = Path(__file__).parents[1] / "scenarios"


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.json"))


def frozen_path(name: str) -> Path:
    """The file of a shipped scenario, such as "set_04"."""
    return SHIPPED / f"{choice('the name of a frozen scenario', name, shipped_names())}.json"
