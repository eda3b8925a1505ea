"""Where to cap each sensor's holding time so that the exact optimum fits in memory."""

import math

import numpy as np

from sensched.analysis.optimum.finite_problem import memories
from sensched.analysis.stability import verdict
from sensched.problem.channels.protocol import Layout
from sensched.problem.channels.two_state import TwoState
from sensched.problem.cost_table import log_increments
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.rollouts import play

MAX_CAP, SAMPLED_SLOTS = 250, 750
NEGLIGIBLE_SHARE = 1e-8
# Costs further above the mean than this would bury the solver's tolerance in rounding.
LOG_COST_RANGE = 18.0


def count_states(caps: np.ndarray, channels: int, ways: np.ndarray | None = None) -> int:
    """`ways[k]` memories go with k holding times at zero.

    By default they are the outcomes with k arrivals.
    """
    ways = np.array([math.comb(channels, zeros) for zeros in range(len(caps) + 1)]) if ways is None else ways
    by_zeros = np.ones(1)
    for cap in caps:
        by_zeros = np.convolve(by_zeros, [cap - 1, 1])
    return int(by_zeros @ ways)


def choose_caps(knowledge: Knowledge, channels: TwoState, max_states: int) -> tuple[np.ndarray, float]:
    """The caps, and an estimate of the share of the excess cost that they cut off.

    One cap after another is raised, each time the one that wins back most cost for the states it adds.
    """
    increments = np.array([log_increments(process, MAX_CAP) for process in knowledge.processes])
    terms = _log_survival(knowledge, channels) + increments
    log_mean = np.logaddexp.reduce(terms[:, : 16 if terms[:, :16].max() > -600 else MAX_CAP].ravel())
    terms = np.exp(np.where(increments < log_mean + LOG_COST_RANGE, terms - log_mean, -np.inf))
    cut = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1] / terms.sum()
    caps, sensors = np.full(knowledge.sensors, 2), np.arange(knowledge.sensors)
    growing, ways = np.ones(knowledge.sensors, bool), memories(knowledge, channels).sum(1)
    while (growing := growing & (caps < MAX_CAP - 1) & (cut[sensors, caps] > NEGLIGIBLE_SHARE)).any():
        sensor = np.where(growing, terms[sensors, caps] / np.log1p(1 / caps), -1).argmax()
        raised = caps + (sensors == sensor)
        if count_states(raised, knowledge.channels, ways) <= max_states:
            caps = raised
        else:
            growing[sensor] = False
    return caps, float(cut[sensors, caps].sum())


def _log_survival(knowledge: Knowledge, channels: TwoState) -> np.ndarray:
    """log P(holding time > j) under the index policy, shape (N, MAX_CAP)."""
    scenario = Scenario(knowledge.processes, channels, knowledge.radio)
    # Other problems solve an assignment for each rollout, which is much slower than sorting.
    layout = Layout(
        channels, 512 if channels.shared and knowledge.radio.plain else 24, SAMPLED_SLOTS // 3, SAMPLED_SLOTS
    )
    seen = np.concatenate(
        [slot[0].holding_times for slot in play(scenario, IndexPolicy(knowledge), layout, 0)]
    )
    counts = np.array([np.bincount(own, minlength=MAX_CAP + 1) for own in seen.clip(max=MAX_CAP).T])
    longer = np.cumsum(counts[:, ::-1], axis=1)[:, -2::-1]
    logs = np.log((longer + 1) / counts.sum(1, keepdims=True))
    # Too few samples reach the tail. It goes on as it last fell, and no faster than is possible.
    fastest_falls = np.log(verdict(knowledge, [channels]).reached.clip(1e-3))
    for row, known, fastest in zip(logs, np.maximum((longer >= 20).sum(1), 1), fastest_falls):
        slope = max((row[known - 1] - row[max(known - 3, 0)]) / 2 if known > 2 else fastest, fastest)
        row[known:] = row[known - 1] + slope * np.arange(1, MAX_CAP - known + 1)
    return logs
