"""The largest value of each setting that takes memory."""

from collections.abc import Mapping
from typing import Any

from sensched.checks import InputError, listed, whole

MOST_SLOTS = 20_000_000
LARGEST = {
    "system.sensors": 20_000,
    "system.dimension": 1000,
    "system.outputs": 1000,
    "channel.count": 2000,
    "channel.slots_per_round": MOST_SLOTS,
    "radio.timeslots": 100_000,
    "radio.command_timeslots": 100_000,
    "evaluation.slots": 60_000_000,
    "evaluation.warmup": MOST_SLOTS,
    "validation.slots": MOST_SLOTS,
    "agent.episode_slots": MOST_SLOTS,
    "agent.hidden": 10_000,
    "agent.batch_size": 100_000,
    "agent.lookahead_work": 10_000_000,
    "agent.pieces": 1000,
    "agent.directions": 1000,
    "agent.outcome_draws": 1000,
    "threads": 1024,
    # Torch takes no larger one.
    "seed": 2**64 - 1,
}


def size(setting: str, value: Any, least: int = 1) -> int:
    """`value` as a whole number from `least` up to the limit of the `setting`."""
    checked = whole(setting, value, least)
    if checked > LARGEST[setting]:
        raise InputError(f"{setting} is too large: it is {checked:,}, and the limit is {LARGEST[setting]:,}")
    return checked


def check_all(settings: Mapping[str, Any]) -> None:
    """Refuse any of the `settings`, by dotted name, that is past its limit. Its reader checks the rest."""
    for name, value in settings.items():
        for one in listed(value) if name in LARGEST else ():
            if isinstance(one, int) and one > LARGEST[name]:
                size(name, one)


def check_total(count: float, limit: int, what: str, settings: str) -> None:
    """Refuse a `count` of `what` that follows from several `settings`."""
    if count > limit:
        raise InputError(
            f"too large: there are {count:,.0f} {what}, and the limit is {limit:,}; lower {settings}"
        )
