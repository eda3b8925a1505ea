"""The mathematics of the matching agent: the differences of its value function."""

import numpy as np

from sensched.scheduling.assignment import best_assignment

# A rival worth e^20 times the excess at stake wins as surely as any larger one.
RIVAL_RANGE = 20.0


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
    """V with one sensor's worth at `high`, minus V with it at `low`, in multiples of `unit`.

    V is the sum of worths minus the best action's sum of chance times worth, less any `log_prices` (N,).
    `log_worths` is (B, N) and `chances` (B, M) or (B, N, M); the other arguments have an entry for each
    row. With `log_choosers` (2, rows), those worths pick the sensor's channel, as in double Q-learning.
    """

    def scaled(logs: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(np.maximum(logs - log_unit[:, None], -100), RIVAL_RANGE))

    worths = scaled(np.array([log_high, log_low])[:, :, None])
    choosers = worths if log_choosers is None else scaled(log_choosers[:, :, None])
    if chances.ndim == 2 and log_prices is None and not repeat:
        # Each rival that a sensor passes moves it up to the next better channel.
        rivals = scaled(_leading_rivals(log_worths, slots, sensors, chances.shape[1]))
        steps = -np.diff(np.sort(chances)[:, ::-1].astype(float), append=0)[slots]
        gains = (steps * np.where(choosers > rivals, worths, rivals)).sum(2)
    else:
        links = np.broadcast_to(
            chances.reshape(len(chances), -1, chances.shape[-1]), (*log_worths.shape, chances.shape[-1])
        )
        fees = np.full(log_worths.shape[1], -np.inf) if log_prices is None else log_prices
        others = scaled(_cost_to_others(log_worths, links, slots, sensors, fees))
        prices = others[:, :-1] - others[:, -1:] + scaled(fees[sensors, None])
        gains = _gains(worths[..., 0], choosers, links[slots, sensors], prices, repeat)
    high, low = worths[..., 0] - gains
    return high - low


def _gains(
    worths: np.ndarray, choosers: np.ndarray, chances: np.ndarray, prices: np.ndarray, repeat: bool
) -> np.ndarray:
    """(2, rows): what a sensor gains by buying its best channel or, with `repeat`, all that pay in turn."""
    rows, missed, paid = np.arange(len(chances)), np.ones(worths.shape), np.zeros(worths.shape)
    taken = np.zeros((2, *chances.shape), bool)
    for _ in range(chances.shape[1] if repeat else 1):
        offers = np.where(taken, 0, choosers * missed[..., None] * chances - prices)
        best, buys = offers.argmax(2), offers.max(2) > 0
        if not buys.any():
            break
        missed, paid = missed * (1 - buys * chances[rows, best]), paid + buys * prices[rows, best]
        taken[[[0], [1]], rows, best] = True
    return worths * (1 - missed) - paid


def _leading_rivals(log_worths: np.ndarray, slots: np.ndarray, sensors: np.ndarray, count: int) -> np.ndarray:
    """(rows, count): the largest worths but the row's own, falling. One sort serves a whole slot."""
    padded = np.hstack([log_worths, np.full((len(log_worths), 1), -np.inf)])
    leaders = -np.sort(-padded)[:, : count + 1][slots]
    return np.where(leaders[:, :-1] > log_worths[slots, sensors, None], leaders[:, :-1], leaders[:, 1:])


def _cost_to_others(
    log_worths: np.ndarray,
    chances: np.ndarray,
    slots: np.ndarray,
    sensors: np.ndarray,
    log_prices: np.ndarray,
) -> np.ndarray:
    """(rows, M + 1): the log of what the others lose if the row's sensor takes a channel, or none.

    One assignment for each slot answers this for every sensor. Taking a place sets off a chain of
    moves that ends in the place left behind, and the best chains are longest paths between places.
    """
    batch, count, idle = chances.shape
    log_units = np.partition(log_worths, -min(idle, count))[:, [-min(idle, count)]]
    margins = (chances - np.exp(np.minimum(log_prices - log_worths, 1))[:, :, None]).clip(0)
    scores = np.exp((log_worths - log_units).clip(-100, RIVAL_RANGE))[:, :, None] * margins
    if count < idle:
        scores = np.pad(scores, ((0, 0), (0, idle - count), (0, 0)))
    holders, rows, channels = best_assignment(scores), np.arange(batch)[:, None], np.arange(idle)
    places = np.full(scores.shape[:2], idle)
    places[rows, holders] = channels
    gains = np.zeros((batch, idle + 1, idle + 1))
    gains[:, :idle, :idle] = scores[rows, holders]
    gains[:, :idle] -= scores[rows, holders, channels][:, :, None]
    gains[:, idle, :idle] = (scores * (places == idle)[:, :, None]).max(1)
    for via in range(idle + 1):
        np.maximum(gains, gains[:, :, via, None] + gains[:, None, via], out=gains)
    chains = gains[slots, :, places[slots, sensors]]
    with np.errstate(divide="ignore"):
        return np.log(chains.max(1, keepdims=True) - chains) + log_units[slots]
