"""Where to cap each sensor's holding time so that the exact optimum fits in memory."""

import math

import numpy as np

from sensched.analysis.optimum.finite_problem import memories
from sensched.analysis.stability import verdict
from sensched.problem.channels.protocol import Layout
from sensched.problem.channels.two_state import TwoState
from sensched.problem.cost_table import log_increments
from sensched.problem.knowledge import Knowledge
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.rollouts import play_with

# The highest cap that is chosen in advance, and the highest to which one is raised afterward.
MAX_CAP = 250
MAX_RAISED_CAP = 2**14
SAMPLED_SLOTS = 750
NEGLIGIBLE_SHARE = 1e-8
# Costs further above the mean than this would bury the solver's tolerance in rounding.
LOG_COST_RANGE = 18.0


def count_states(caps: np.ndarray, channels: int, ways: np.ndarray | None = None) -> int:
    """How many states there are under these `caps` (N,).

    `ways[k]` memories go with k holding times at zero. By default they are the outcomes with k arrivals.
    """
    if ways is None:
        ways = np.array([math.comb(channels, zeros) for zeros in range(len(caps) + 1)])
    # The vectors with k zeros are counted by the coefficient of x^k in the product of (cap - 1 + x).
    by_zeros = np.ones(1)
    for cap in caps:
        by_zeros = np.convolve(by_zeros, [cap - 1, 1])
    return int(by_zeros @ ways)


def choose_caps(knowledge: Knowledge, channels: TwoState, max_states: int) -> tuple[np.ndarray, float]:
    """The caps (N,), and an estimate of the share of the excess cost that they cut off.

    One cap after another is raised, each time the one that wins back most cost for the states it adds.
    """
    terms = _cost_terms(knowledge, channels)
    share_beyond = _tail_sums(terms) / terms.sum()
    ways = memories(knowledge, channels).sum(1)
    sensors = np.arange(knowledge.sensors)
    caps = np.full(knowledge.sensors, 2)
    growing = np.ones(knowledge.sensors, bool)
    while True:
        growing &= (caps < MAX_CAP - 1) & (share_beyond[sensors, caps] > NEGLIGIBLE_SHARE)
        if not growing.any():
            return caps, float(share_beyond[sensors, caps].sum())
        # Raising a cap multiplies the states by 1 + 1 / cap.
        merits = terms[sensors, caps] / np.log1p(1 / caps)
        sensor = np.where(growing, merits, -1).argmax()
        raised = caps + (sensors == sensor)
        if count_states(raised, knowledge.channels, ways) <= max_states:
            caps = raised
        else:
            growing[sensor] = False


def raise_caps(
    knowledge: Knowledge, channels: TwoState, caps: np.ndarray, too_low: np.ndarray, max_states: int
) -> np.ndarray | None:
    """The `caps` (N,) with those that are `too_low` (N,) well raised, or None if there is no room."""
    ways = memories(knowledge, channels).sum(1)
    for factor in (2, 1.5, 1.2):
        raised = np.where(too_low, np.ceil(factor * caps), caps).astype(int).clip(max=MAX_RAISED_CAP)
        if (raised > caps).any() and count_states(raised, knowledge.channels, ways) <= max_states:
            return raised
    return None


def _cost_terms(knowledge: Knowledge, channels: TwoState) -> np.ndarray:
    """(N, MAX_CAP): the terms (c(j + 1) - c(j)) P(holding time > j) of the mean excess, up to a factor."""
    increments = np.array([log_increments(process, MAX_CAP) for process in knowledge.own_processes])
    logs = _log_survival(knowledge, channels) + increments
    # The first terms give the scale, unless they cost nothing, as before a deadline.
    early = logs[:, :16]
    leading = early if early.max() > -600 else logs
    log_mean = np.logaddexp.reduce(leading.ravel())
    in_range = increments < log_mean + LOG_COST_RANGE
    return np.exp(np.where(in_range, logs - log_mean, -np.inf))


def _log_survival(knowledge: Knowledge, channels: TwoState) -> np.ndarray:
    """(N, MAX_CAP): log P(holding time > j) under the index policy."""
    counts = _count_holding_times(knowledge, channels)
    longer = _tail_sums(counts)[:, 1:]
    logs = np.log((longer + 1) / counts.sum(1, keepdims=True))
    well_sampled = np.maximum((longer >= 20).sum(1), 1)
    steepest_slopes = np.log(verdict(knowledge, [channels]).reached.clip(1e-3))
    # Too few samples reach the tail. It goes on as it last fell, and no faster than is possible.
    for row, known, steepest in zip(logs, well_sampled, steepest_slopes):
        last_slope = (row[known - 1] - row[known - 3]) / 2 if known > 2 else steepest
        row[known:] = row[known - 1] + max(last_slope, steepest) * np.arange(1, MAX_CAP - known + 1)
    return logs


def _count_holding_times(knowledge: Knowledge, channels: TwoState) -> np.ndarray:
    """(N, MAX_CAP + 1): how often each holding time occurs in a simulation of the index policy."""
    # Other problems solve an assignment for each rollout, which is much slower than sorting.
    rollouts = 512 if channels.shared and knowledge.radio.plain else 24
    layout = Layout(channels, rollouts, warmup=SAMPLED_SLOTS // 3, length=SAMPLED_SLOTS)
    counts = np.zeros((knowledge.sensors, MAX_CAP + 1), np.int64)
    row_starts = (MAX_CAP + 1) * np.arange(knowledge.sensors)
    for observation, *_ in play_with(knowledge, IndexPolicy(knowledge), layout, 0):
        places = np.minimum(observation.holding_times, MAX_CAP) + row_starts
        counts += np.bincount(places.ravel(), minlength=counts.size).reshape(counts.shape)
    return counts


def _tail_sums(rows: np.ndarray) -> np.ndarray:
    """Each entry plus all that follow it in its row."""
    return np.cumsum(rows[:, ::-1], axis=1)[:, ::-1]
