"""Chooses triggers for so many packets, or for a tolerance. N is the number of sensors."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sensched.checks import InputError, number, place_of, some
from sensched.triggers.estimator import resolutions_of
from sensched.triggers.replays import arrivals, last_values
from sensched.triggers.rule import RetryingLink, Triggers

# Without an aim, the triggers get this share of the recording's own traffic.
USUAL_SHARE = 0.1
# Above this share there would be nothing left to estimate.
LARGEST_SHARE = 0.95
# The share of each sensor's readings that a tolerance is for.
WITHIN = 0.95
# Later readings are harder than those that the deltas were chosen on, so the choice aims this much higher.
MARGIN = 0.01
# Training tries these multiples of a tolerance as deltas, or those of the deltas that give so many packets.
TOLERANCE_MULTIPLES = (0.3, 0.7, 1.0, 1.2, 1.5, 2.0, 3.0)
PACKET_MULTIPLES = (0.6, 0.8, 1.0, 1.25, 1.7)
# Fewer reports than this from each sensor, in the whole training part, would leave nothing to learn from.
FEWEST_REPORTS = 3
# Deltas are sought between these multiples of each sensor's standard deviation.
LEAST_DELTA = 1e-6
LARGEST_DELTA = 1e3
BISECTIONS = 24


def all_packets(values: np.ndarray, link: RetryingLink) -> float:
    """The packets in a slot if every reading of `values` (slots, N) is sent."""
    return float(np.isfinite(values).sum(1).mean()) * link.packets


def checked_packets(packets: Any, values: np.ndarray, link: RetryingLink) -> float:
    """The aim `triggers.packets`, if `values` (slots, N) can meet it. None takes the usual one."""
    most = LARGEST_SHARE * all_packets(values, link)
    least = min(FEWEST_REPORTS * values.shape[1] / len(values) * link.packets, most)
    if packets is None:
        return max(USUAL_SHARE * most, least)
    packets = number("triggers.packets", packets, strict=True)
    if packets > most:
        why, near = "about what sending every reading takes, or more", _two_digits(most, math.floor)
    elif packets < least:
        why, near = (
            f"under {FEWEST_REPORTS} reports from each sensor in training",
            _two_digits(least, math.ceil),
        )
    else:
        return packets
    raise InputError(f"triggers.packets={packets:g} is {why}: the nearest aim is triggers.packets={near:g}")


def for_rate(values: np.ndarray, scales: np.ndarray, rate: float, heartbeat: float) -> Triggers:
    """The triggers that send as many of `values` (slots, N) as they can, within `rate` reports in a slot.

    All deltas are one multiple of the `scales` (N,). A heartbeat lasts `heartbeat` mean intervals.
    """
    heartbeats = np.full(len(scales), math.ceil(heartbeat * len(scales) / rate))
    # Half of its smallest step already sends every change of a sensor.
    least = np.nan_to_num(resolutions_of(values), posinf=0) / 2

    def triggers_at(multiple: float) -> Triggers:
        return Triggers(rounded(np.maximum(multiple * scales, least)), heartbeats)

    multiple = _least(lambda one: triggers_at(one).reports(values).sum(1).mean() <= rate)
    return triggers_at(multiple)


def for_deltas(values: np.ndarray, deltas: np.ndarray, heartbeat: float) -> Triggers:
    """These `deltas` (N,), with heartbeats of `heartbeat` times the mean interval that they give."""
    slots = math.ceil(heartbeat * _mean_interval(values, deltas))
    return Triggers(rounded(deltas), np.full(len(deltas), min(slots, max(len(values) // FEWEST_REPORTS, 1))))


def scaled(triggers: Triggers, multiple: float, values: np.ndarray) -> Triggers:
    """With that `multiple` of the deltas. The heartbeats keep in step with the intervals on `values`."""
    deltas = multiple * triggers.deltas
    stretch = _mean_interval(values, deltas) / _mean_interval(values, triggers.deltas)
    return Triggers(deltas, np.ceil(stretch * triggers.heartbeats).astype(np.int64))


def _mean_interval(values: np.ndarray, deltas: np.ndarray) -> float:
    """In readings, between two reports of a sensor that has no heartbeat."""
    never = np.full(len(deltas), len(values))
    return float(np.isfinite(values).sum() / Triggers(deltas, never).reports(values).sum())


def checked_tolerances(tolerance: Any, names: Sequence[str]) -> np.ndarray:
    """(N,): the aim `triggers.tolerance`, which is one number, or a mapping with one for each name."""
    if not isinstance(tolerance, Mapping):
        return np.full(len(names), number("triggers.tolerance", tolerance, strict=True))
    given = {str(name): value for name, value in tolerance.items()}
    for name in given:
        place_of(name, names, "triggers.tolerance")
    if missing := [name for name in names if name not in given]:
        raise InputError(f"triggers.tolerance has no entry for {some(missing)}")
    return np.array([number(f"triggers.tolerance.{name}", given[name], strict=True) for name in names])


def check_reachable(
    tolerances: np.ndarray, values: np.ndarray, link: RetryingLink, names: Sequence[str]
) -> None:
    """Refuse `tolerances` (N,) that lost reports would break even if all of `values` (slots, N) were sent."""
    heard = arrivals(np.isfinite(values)[:, None], link, np.random.default_rng(0))
    errors = last_values(values[:, None], heard, np.nanmean(values, 0))[:, 0] - values
    least = np.nanquantile(np.abs(errors), WITHIN, axis=0)
    if (least > tolerances).any():
        worst = (least / tolerances).argmax()
        raise InputError(
            f"triggers.tolerance={tolerances[worst]:g} cannot be met for {names[worst]}, even if every "
            f"reading is sent, since {link.loss:.0%} of the reports are lost: the nearest aim is "
            f"{_two_digits(least[worst], math.ceil):g}. More triggers.retries would help"
        )


def for_tolerances(
    values: np.ndarray, tolerances: np.ndarray, shares: np.ndarray, heartbeat: float
) -> Triggers:
    """For each sensor, the largest delta under which its errors keep within its tolerance.

    Args:
        values: (slots, N), the training part.
        shares: for each of the TOLERANCE_MULTIPLES, the share (N,) of readings that lay within `tolerances`.
    """
    falling = np.minimum.accumulate(shares)
    logs = np.log(TOLERANCE_MULTIPLES)
    multiples = np.exp([np.interp(-WITHIN - MARGIN, -own, logs) for own in falling.T])
    triggers = for_deltas(values, multiples * tolerances, heartbeat)
    # A sensor that misses its aim under the least of the deltas has to send every reading.
    return Triggers(triggers.deltas, np.where(falling[0] < WITHIN, 1, triggers.heartbeats))


def rounded(deltas: np.ndarray) -> np.ndarray:
    """Four digits, the last of them 5. Readings seldom differ by just that, where rounding would decide."""
    units = 10.0 ** (np.floor(np.log10(deltas)) - 2)
    return np.array([float(f"{delta:.4g}") for delta in (np.floor(deltas / units) + 0.5) * units])


def _two_digits(value: float, rounding: Callable[[float], int]) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return rounding(value / unit) * unit


def _least(is_enough: Callable[[float], bool]) -> float:
    low, high = LEAST_DELTA, LARGEST_DELTA
    for _ in range(BISECTIONS):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high
