"""Success chances learned from acknowledgements alone.

Every array in a forecaster's `state` has the rollouts on its last axis but one, so a state learned
in one rollout can be repeated for many.
"""

from typing import Protocol

import numpy as np
from scipy.special import expit

from sensched.model.scenario import Knowledge
from sensched.model.simulator import Observation

State = dict[str, np.ndarray]


class Forecaster(Protocol):
    state: State

    def chances(self, observation: Observation) -> np.ndarray:
        """The coming slot's success chances: (R, M), or (R, N, M) if they differ by sensor."""

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        """Learn from one slot."""


def repeated(state: State, rollouts: int) -> State:
    return {name: array.repeat(rollouts, axis=-2) for name, array in state.items()}


def counting_forecaster(knowledge: Knowledge) -> Forecaster:
    return LevelCounts(knowledge.levels) if knowledge.levels else OutcomeCounts(knowledge.channels)


def adaptive_forecaster(knowledge: Knowledge) -> Forecaster:
    return LevelCounts(knowledge.levels, 5000) if knowledge.levels else HistoryMixture(knowledge.channels)


class LevelCounts:
    """The share of arrivals at each reported quality level, over about `memory` packets."""

    def __init__(self, levels: int, memory: float = np.inf) -> None:
        self.memory = memory
        # A few imagined arrivals make sure that every level gets tried.
        self.state = {"mean": np.ones((1, levels)), "count": np.full((1, levels), 10.0)}

    def chances(self, observation: Observation) -> np.ndarray:
        return self.state["mean"].take(self._cells(observation))

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        mean, count = self.state["mean"], self.state["count"]
        cells = np.take_along_axis(self._cells(observation), action[:, None], axis=1).ravel()
        sent = np.bincount(cells, minlength=mean.size).reshape(mean.shape)
        arrived = np.bincount(cells, acks.ravel(), mean.size).reshape(mean.shape)
        mean += (arrived - sent * mean) / (count + sent)
        np.minimum(count + sent, self.memory, out=count)

    def _cells(self, observation: Observation) -> np.ndarray:
        rollouts, levels = self.state["mean"].shape
        return levels * np.arange(rollouts)[:, None, None] + np.asarray(observation.quality)


class OutcomeCounts:
    """Each channel's share of arrivals after a loss and after an arrival."""

    def __init__(self, channels: int) -> None:
        self.state = _prior_counts((2, 1, channels))

    def chances(self, observation: Observation) -> np.ndarray:
        return np.where(observation.acks, self.state["mean"][1], self.state["mean"][0])

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        _count(self.state, np.array([~observation.acks, observation.acks]), acks, np.inf)


def _prior_counts(shape: tuple[int, ...]) -> State:
    return {"mean": np.full(shape, 0.5), "count": np.full(shape, 2.0)}


def _count(state: State, applies: np.ndarray, acks: np.ndarray, memory: np.ndarray | float) -> None:
    np.minimum(state["count"] + applies, memory, out=state["count"])
    state["mean"] += applies * (acks - state["mean"]) / state["count"]


LAGS = 16
AVERAGE_RATES = np.array([1 / 4, 1 / 16, 1 / 64, 1 / 256])
MEMORIES = np.array([32.0, 256.0, 2048.0, 32768.0])[:, None, None]
# Log-odds of the experts before any evidence: long memories first, as they are the least noisy.
EXPERT_PRIOR = np.array([-4.0, -3.0, -2.0, 0.0, -2.0])[:, None, None]
EVIDENCE_DECAY = 0.999
# No expert falls further behind than this, so each can take over soon after a change.
MAX_DEFICIT = 12.0
STEP_SIZE = 0.005
# How much of the newest outcome enters each feature: the lags, the averages and a constant.
NEWEST = np.concatenate([[1.0], np.zeros(LAGS - 1), AVERAGE_RATES, [0.0]])
CARRY = np.diag(np.concatenate([np.zeros(LAGS), 1 - AVERAGE_RATES, [1.0]]))
CARRY[range(1, LAGS), range(LAGS - 1)] = 1


class HistoryMixture:
    """Five experts for each channel, weighted by how well they forecast lately.

    Four count as `OutcomeCounts` does, with short to long memories: they are nearly exact on
    Gilbert-Elliott channels and follow a change. The fifth is a logistic model on recent outcomes
    and moving averages, for links with patterns that two states miss.
    """

    def __init__(self, channels: int) -> None:
        features = np.zeros((len(NEWEST), 1, channels))
        features[-1] = 1
        self.state = _prior_counts((2, len(MEMORIES), 1, channels)) | {
            "features": features,
            "weights": np.zeros_like(features),
            "logit": np.zeros((1, channels)),
            "evidence": np.zeros((len(EXPERT_PRIOR), 1, channels)),
        }

    def chances(self, observation: Observation) -> np.ndarray:
        return (self._trust() * self._experts(observation)).sum(0)

    def chances_after(self) -> np.ndarray:
        """(2, R, M): the chances one slot later, after a loss and after an arrival in the coming one."""
        weights, trust = self.state["weights"], self._trust()
        carried = (weights * self._carried()).sum(0)
        newest = (weights * NEWEST[:, None, None]).sum(0)
        logistic = expit(np.array([carried - newest, carried + newest]))
        return (trust[:-1] * self.state["mean"]).sum(1) + trust[-1] * logistic

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        state, experts = self.state, self._experts(observation)
        likelihood = np.where(acks, experts, 1 - experts)
        evidence = EVIDENCE_DECAY * state["evidence"] + np.log(likelihood + 1e-9)
        state["evidence"] = np.maximum(evidence - evidence.max(0), -MAX_DEFICIT)
        _count(state, np.array([~observation.acks, observation.acks])[:, None], acks, MEMORIES)
        state["weights"] += STEP_SIZE * (acks - experts[-1]) * state["features"]
        state["features"] = self._carried() + NEWEST[:, None, None] * (2.0 * acks - 1)
        state["logit"] = (state["weights"] * state["features"]).sum(0)

    def _experts(self, observation: Observation) -> np.ndarray:
        counted = np.where(observation.acks, self.state["mean"][1], self.state["mean"][0])
        return np.concatenate([counted, expit(self.state["logit"])[None]])

    def _trust(self) -> np.ndarray:
        odds = np.exp(self.state["evidence"] + EXPERT_PRIOR)
        return odds / odds.sum(0)

    def _carried(self) -> np.ndarray:
        features = self.state["features"]
        return (CARRY @ features.reshape(len(CARRY), -1)).reshape(features.shape)
