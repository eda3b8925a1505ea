"""Finds the round of each row of a survey."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from pandas import DataFrame

FEWEST_ROUNDS = 10


class _Burst(NamedTuple):
    """When a node began to send on a channel, in which round, and after how many bursts of that round."""

    began: float
    round: int
    place: int


def rounds_by_turns(heard: "DataFrame") -> np.ndarray:
    """Each row's round. In a round, every node has a turn on every channel, in a fixed order."""
    turns = heard.groupby(["src", "channel"]).ngroup()
    # The rows of one burst differ only by seconds.
    burst_length = _short_wait(heard, quantile=0.25) / 2
    half_a_round = turns.nunique() / 2
    rounds = np.empty(len(turns), np.int64)
    latest: dict[int, _Burst] = {}
    current = 0
    place = 0
    for row, (turn, time) in enumerate(zip(turns.tolist(), heard.datetime.tolist())):
        last = latest.get(turn)
        if last is None or time - last.began > burst_length:
            # A turn opens a round if it comes again, or if it usually comes much earlier in a round.
            if last is not None and (last.round == current or place - last.place > half_a_round):
                current += 1
                place = 0
            latest[turn] = _Burst(time, current, place)
            place += 1
        rounds[row] = latest[turn].round
    return rounds


def rounds_by_time(heard: "DataFrame") -> np.ndarray:
    """Each row's round, where only changes are listed. All are equally long, so calm ones count too."""
    length = _short_wait(heard, quantile=0.05)
    times = heard.datetime.to_numpy()
    span = np.ptp(times)
    # Where each link changes once or twice, its own rows say nothing of the time in between.
    if FEWEST_ROUNDS * length > span > 0:
        length = min(length, max(np.diff(np.unique(times)).min(), span / (2 * FEWEST_ROUNDS)))
    return np.floor((times - times[0]) / length + 1e-6).astype(np.int64)


def _short_wait(heard: "DataFrame", quantile: float) -> float:
    """That `quantile` of the times between two rows of one link."""
    waits = heard.groupby(["src", "dst", "channel"]).datetime.diff()
    waits = waits[waits > 0]
    return float(np.quantile(waits, quantile, method="lower")) if waits.size else np.inf
