"""The mathematics of the matching agent: the differences of its value function."""

import numpy as np

from sensched.scheduling.assignment import best_assignment
from sensched.scheduling.chances import by_link, for_each_sensor, same_for_all

# A competitor worth e^20 times the excess at stake wins as surely as any larger one.
COMPETITOR_RANGE = 20.0


def value_differences(
    log_worths: np.ndarray,
    chances: np.ndarray,
    slots: np.ndarray,
    sensors: np.ndarray,
    log_high: np.ndarray,
    log_low: np.ndarray,
    log_unit: np.ndarray,
    log_prices: np.ndarray | None = None,
    repeat: bool = False,
    log_choosers: np.ndarray | None = None,
) -> np.ndarray:
    """V with one sensor's value at `high`, minus V with it at `low`, in multiples of `unit`.

    V is the sum of the delivery values, less the best action's sum of chance times value after prices.
    There are B slots. Each row asks about one sensor in one of them.

    Args:
        log_worths: (B, N), the logs of all sensors' delivery values.
        chances: (B, N or 1, M). One row for all sensors may also be given as (B, M).
        slots, sensors: (rows,), what each row is about.
        log_high, log_low: (rows,), the two delivery values of the row's sensor.
        log_unit: (rows,), the unit of the result.
        log_prices: (N,), of one transmission, or None if it is free.
        repeat: whether a sensor may take several channels.
        log_choosers: (2, rows). If given, these values pick the sensor's channel, as in double Q-learning.

    Returns:
        (rows,), the differences.
    """

    def scaled(logs: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(np.maximum(logs - log_unit[:, None], -100), COMPETITOR_RANGE))

    chances = by_link(chances)
    values = scaled(np.array([log_high, log_low])[:, :, None])
    choosers = values if log_choosers is None else scaled(log_choosers[:, :, None])
    if same_for_all(chances) and log_prices is None and not repeat:
        competitors = scaled(_leading_competitors(log_worths, slots, sensors, chances.shape[2]))
        gains = _gains_by_rank(values, choosers, competitors, _steps_down(chances[:, 0])[slots])
    else:
        count = log_worths.shape[1]
        chances = for_each_sensor(chances, count)
        log_fees = np.full(count, -np.inf) if log_prices is None else log_prices
        # A channel costs a sensor its fee, and what the others lose more than if it stayed quiet.
        others = scaled(_cost_to_others(log_worths, chances, slots, sensors, log_fees))
        prices = others[:, :-1] - others[:, -1:] + scaled(log_fees[sensors, None])
        gains = _gains_by_buying(values[..., 0], choosers, chances[slots, sensors], prices, repeat)
    high, low = values[..., 0] - gains
    return high - low


# On the paper's problem, the sensors take the channels in sorted order.


def _leading_competitors(
    log_values: np.ndarray, slots: np.ndarray, sensors: np.ndarray, count: int
) -> np.ndarray:
    """(rows, count): the largest delivery values but the row's own, falling. One sort serves a whole slot."""
    padded = np.hstack([log_values, np.full((len(log_values), 1), -np.inf)])
    leaders = -np.sort(-padded)[:, : count + 1][slots]
    ahead_of_own = leaders[:, :-1] > log_values[slots, sensors, None]
    return np.where(ahead_of_own, leaders[:, :-1], leaders[:, 1:])


def _steps_down(chances: np.ndarray) -> np.ndarray:
    """(B, M): by how much the best channel beats the second, the second the third, and the last none."""
    falling = np.sort(chances)[:, ::-1].astype(float)
    return -np.diff(falling, append=0)


def _gains_by_rank(
    values: np.ndarray, choosers: np.ndarray, competitors: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """(2, rows): each competitor that a sensor passes gives up one step of chance to it."""
    return (steps * np.where(choosers > competitors, values, competitors)).sum(2)


# On any other problem, a sensor buys channels from the others.


def _gains_by_buying(
    values: np.ndarray, choosers: np.ndarray, chances: np.ndarray, prices: np.ndarray, repeat: bool
) -> np.ndarray:
    """(2, rows): what a sensor gains by buying its best channel or, with `repeat`, all that pay in turn."""
    rows = np.arange(len(chances))
    high_and_low = np.arange(2)[:, None]
    missed = np.ones(values.shape)
    paid = np.zeros(values.shape)
    taken = np.zeros((2, *chances.shape), bool)
    for _ in range(chances.shape[1] if repeat else 1):
        profits = np.where(taken, 0, choosers * missed[..., None] * chances - prices)
        buys = profits.max(2) > 0
        if not buys.any():
            break
        best = profits.argmax(2)
        missed = missed * (1 - buys * chances[rows, best])
        paid = paid + buys * prices[rows, best]
        taken[high_and_low, rows, best] = True
    return values * (1 - missed) - paid


def _cost_to_others(
    log_values: np.ndarray,
    chances: np.ndarray,
    slots: np.ndarray,
    sensors: np.ndarray,
    log_prices: np.ndarray,
) -> np.ndarray:
    """(rows, M + 1): the log of what the others lose if the row's sensor takes a channel, or none.

    One assignment for each slot answers this for every sensor.
    """
    _, count, channels = chances.shape
    busy = min(channels, count)
    log_units = np.partition(log_values, -busy)[:, [-busy]]
    values = np.exp((log_values - log_units).clip(-100, COMPETITOR_RANGE))
    hurdles = np.exp(np.minimum(log_prices - log_values, 1))
    scores = values[:, :, None] * (chances - hurdles[:, :, None]).clip(0)
    if count < channels:
        # Sensors that gain nothing hold the spare channels.
        scores = np.pad(scores, ((0, 0), (0, channels - count), (0, 0)))
    places, chains = _best_chains(scores)
    to_own_place = chains[slots, :, places[slots, sensors]]
    with np.errstate(divide="ignore"):
        return np.log(to_own_place.max(1, keepdims=True) - to_own_place) + log_units[slots]


def _best_chains(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sensor's place (B, N) in the best assignment of `scores`, and the best chains (B, M + 1, M + 1).

    A place is a channel, or else the bench, which has the number M. A sensor that takes the place i
    sets off a chain of moves that ends in the place j which it left. Entry [b, i, j] is the most that
    the others gain by such a chain: a longest path, which the Floyd-Warshall algorithm finds.
    """
    batch, _, bench = scores.shape
    rows = np.arange(batch)[:, None]
    channels = np.arange(bench)
    holders = best_assignment(scores)
    places = np.full(scores.shape[:2], bench)
    places[rows, holders] = channels
    # Single moves: a channel's holder goes elsewhere, or the best sensor on the bench gets a channel.
    gains = np.zeros((batch, bench + 1, bench + 1))
    gains[:, :bench, :bench] = scores[rows, holders]
    gains[:, :bench] -= scores[rows, holders, channels][:, :, None]
    gains[:, bench, :bench] = (scores * (places == bench)[:, :, None]).max(1)
    for via in range(bench + 1):
        np.maximum(gains, gains[:, :, via, None] + gains[:, None, via], out=gains)
    return places, gains
