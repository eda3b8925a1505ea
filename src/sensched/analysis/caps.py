"""Where to cap each sensor's holding time so that the exact optimum fits in memory."""

import math

import numpy as np

from sensched.analysis.evaluation import Layout, play
from sensched.analysis.stability import stability
from sensched.model.channels import GilbertElliott
from sensched.model.costs import log_increments
from sensched.model.scenario import Knowledge, Scenario
from sensched.policies.index import IndexPolicy

MAX_CAP = 250
NEGLIGIBLE_SHARE = 1e-8
# Costs further above the mean than this would bury the solver's tolerance in rounding.
LOG_COST_RANGE = 18.0


def count_states(caps: np.ndarray, channels: int) -> int:
    """As many sensors have holding time zero as channels succeeded, which rules out most states."""
    by_zeros = np.ones(1)
    for cap in caps:
        by_zeros = np.convolve(by_zeros, [cap - 1, 1])
    return int(sum(vectors * math.comb(channels, zeros) for zeros, vectors in enumerate(by_zeros)))


def choose_caps(knowledge: Knowledge, channels: GilbertElliott, max_states: int) -> tuple[np.ndarray, float]:
    """The caps, and an estimate of the share of the excess cost that they cut off.

    One cap after another is raised, each time the one that wins back most cost for the states it adds.
    """
    increments = np.array([log_increments(process, MAX_CAP) for process in knowledge.processes])
    terms = _log_survival(knowledge, channels) + increments
    log_mean = np.logaddexp.reduce(terms[:, :16].ravel())
    terms = np.exp(np.where(increments < log_mean + LOG_COST_RANGE, terms - log_mean, -np.inf))
    cut = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1] / terms.sum()
    caps, sensors = np.full(knowledge.sensors, 2), np.arange(knowledge.sensors)
    growing = np.ones(knowledge.sensors, bool)
    while (growing := growing & (caps < MAX_CAP - 1) & (cut[sensors, caps] > NEGLIGIBLE_SHARE)).any():
        sensor = np.where(growing, terms[sensors, caps] / np.log1p(1 / caps), -1).argmax()
        raised = caps + (sensors == sensor)
        if count_states(raised, knowledge.channels) <= max_states:
            caps = raised
        else:
            growing[sensor] = False
    return caps, float(cut[sensors, caps].sum())


def _log_survival(knowledge: Knowledge, channels: GilbertElliott) -> np.ndarray:
    """log P(holding time > j) under the index policy, shape (N, MAX_CAP)."""
    counts, sensors = np.zeros((knowledge.sensors, MAX_CAP + 1)), np.arange(knowledge.sensors)
    layout = Layout(channels, rollouts=256, warmup=500, length=2000)
    for observation, *_ in play(Scenario(knowledge.processes, channels), IndexPolicy(knowledge), layout, 0):
        np.add.at(counts, (sensors, observation.holding_times.clip(max=MAX_CAP)), 1)
    longer = np.cumsum(counts[:, ::-1], axis=1)[:, -2::-1]
    logs = np.log((longer + 1) / counts.sum(1, keepdims=True))
    # Too few samples reach the tail. It goes on as it last fell, and no faster than is possible.
    fastest = math.log(max(stability(1, channels).loss_decay_rate, 1e-3))
    for row, seen in zip(logs, np.maximum((longer >= 20).sum(1), 1)):
        slope = max((row[seen - 1] - row[max(seen - 3, 0)]) / 2 if seen > 2 else fastest, fastest)
        row[seen:] = row[seen - 1] + slope * np.arange(1, MAX_CAP - seen + 1)
    return logs
