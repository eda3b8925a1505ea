"""Finds the number of sensors or channels, which several settings may each imply."""

from sensched.checks import InputError


def agreed_count(things: str, counts: dict[str, int], default: int) -> int:
    """The one number of `things` in `counts`, which maps settings to what they imply, or else `default`."""
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{count} in {setting}" for setting, count in counts.items())
        raise InputError(f"the settings disagree on the number of {things}: {found}")
    return next(iter(counts.values()), default)
