"""Success chances learned from acknowledgements alone.

Every array in a forecaster's `state` has the rollouts on its last axis but one, so a state learned
in one rollout can be repeated for many.
"""

from typing import Protocol

import numpy as np
from scipy.special import expit

from sensched.problem.channels.protocol import used
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.scheduling.forecasts.links import LinkCounts
from sensched.scheduling.protocol import State

# In the state `guess`: the channel's last outcome was seen, so there is no need to guess it.
SEEN = -1.0


class Forecaster(Protocol):
    state: State

    def chances(self, observation: Observation) -> np.ndarray:
        """The coming slot's success chances: (R, M), or (R, N, M) if they differ by sensor."""

    def chances_after(self) -> np.ndarray | None:
        """(2, R, M): the chances one slot later, after a loss and after an arrival; None if not known."""
        return None

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        """Learn from one slot. Nothing is learned of a channel that is idle in `action`."""


def repeated(state: State, rollouts: int) -> State:
    return {name: array.repeat(rollouts, axis=-2) for name, array in state.items()}


def counting_forecaster(knowledge: Knowledge) -> Forecaster:
    if knowledge.per_link:
        return LinkCounts(knowledge.sensors, knowledge.channels)
    return LevelCounts(knowledge.levels) if knowledge.levels else OutcomeCounts(knowledge.channels)


def adaptive_forecaster(knowledge: Knowledge) -> Forecaster:
    if knowledge.per_link:
        return LinkCounts(knowledge.sensors, knowledge.channels)
    return LevelCounts(knowledge.levels, 5000) if knowledge.levels else HistoryMixture(knowledge.channels)


class LevelCounts(Forecaster):
    """The share of arrivals at each reported quality level, over about `memory` packets."""

    def __init__(self, levels: int, memory: float = np.inf) -> None:
        self.memory = memory
        # A few imagined arrivals make sure that every level gets tried.
        self.state = {"mean": np.ones((1, levels)), "count": np.full((1, levels), 10.0)}

    def chances(self, observation: Observation) -> np.ndarray:
        return self.state["mean"].take(self._cells(observation))

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        mean, count = self.state["mean"], self.state["count"]
        cells = used(self._cells(observation), action)[action != IDLE]
        sent = np.bincount(cells, minlength=mean.size).reshape(mean.shape)
        arrived = np.bincount(cells, acks[action != IDLE], mean.size).reshape(mean.shape)
        mean += (arrived - sent * mean) / (count + sent)
        np.minimum(count + sent, self.memory, out=count)

    def _cells(self, observation: Observation) -> np.ndarray:
        rollouts, levels = self.state["mean"].shape
        return levels * np.arange(rollouts)[:, None, None] + np.asarray(observation.quality)


class OutcomeCounts(Forecaster):
    """Each channel's share of arrivals after a loss and after an arrival."""

    def __init__(self, channels: int) -> None:
        self.state = _prior_counts((2, 1, channels))

    def chances(self, observation: Observation) -> np.ndarray:
        return _counted(self.state, observation)

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        unseen = _unseen(action)
        guess = SEEN if unseen is None else np.where(unseen, self.chances(observation), SEEN)
        _count(self.state, observation, acks, unseen, np.inf)
        self.state["guess"][:] = guess


def _prior_counts(shape: tuple[int, ...]) -> State:
    return {"mean": np.full(shape, 0.5), "count": np.full(shape, 2.0), "guess": np.full(shape[-2:], SEEN)}


def _unseen(action: np.ndarray | None) -> np.ndarray | None:
    return None if action is None or action.min() != IDLE else action == IDLE


def _last(state: State, observation: Observation) -> np.ndarray:
    """The last outcomes, with the chance of an arrival in place of each that was not seen."""
    guess = state["guess"]
    return observation.acks if guess.max() == SEEN else np.where(guess == SEEN, observation.acks, guess)


def _counted(state: State, observation: Observation) -> np.ndarray:
    (after_loss, after_arrival), last = state["mean"], _last(state, observation)
    if last.dtype == bool:
        return np.where(last, after_arrival, after_loss)
    return after_loss + last * (after_arrival - after_loss)


def _count(
    state: State,
    observation: Observation,
    acks: np.ndarray,
    unseen: np.ndarray | None,
    memory: np.ndarray | float,
) -> None:
    """A guessed outcome counts in part toward both means, by least squares."""
    last, mean, count = _last(state, observation), state["mean"], state["count"]
    shape = (2, *[1] * (mean.ndim - 3), *acks.shape)
    if unseen is None and last.dtype == bool:
        applies = np.array([~last, last]).reshape(shape)
        np.minimum(count + applies, memory, out=count)
        mean += applies * (acks - mean) / count
        return
    applies = (np.array([1.0 - last, last]) * (True if unseen is None else ~unseen)).reshape(shape)
    np.minimum(count + applies**2, memory, out=count)
    np.clip(mean + applies * (acks - _counted(state, observation)) / count, 1e-6, 1 - 1e-6, out=mean)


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


class HistoryMixture(Forecaster):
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
        self._known = _Derived(self.state)

    def chances(self, observation: Observation) -> np.ndarray:
        derived = self._derived
        return (derived.trust * derived.experts(observation)).sum(0)

    def chances_after(self) -> np.ndarray:
        weights, trust = self.state["weights"], self._derived.trust
        carried = np.einsum("frm,frm->rm", weights, self._derived.carried)
        newest = np.einsum("frm,f->rm", weights, NEWEST)
        logistic = expit(np.array([carried - newest, carried + newest]))
        return (trust[:-1] * self.state["mean"]).sum(1) + trust[-1] * logistic

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        state, derived, unseen = self.state, self._derived, _unseen(action)
        experts = derived.experts(observation)
        scores, outcomes, guess = np.log(np.where(acks, experts, 1 - experts) + 1e-9), acks, np.array(SEEN)
        misses = acks - experts[-1]
        if unseen is not None:
            guess = np.where(unseen, (derived.trust * experts).sum(0), SEEN)
            scores, misses, outcomes = scores * ~unseen, misses * ~unseen, np.where(unseen, guess, acks)
        evidence = EVIDENCE_DECAY * state["evidence"] + scores
        state["evidence"] = np.maximum(evidence - evidence.max(0), -MAX_DEFICIT)
        _count(state, observation, acks, unseen, MEMORIES)
        state["guess"][:] = guess
        state["weights"] += STEP_SIZE * misses * state["features"]
        state["features"] = derived.carried + NEWEST[:, None, None] * (2.0 * outcomes - 1)
        state["logit"] = (state["weights"] * state["features"]).sum(0)

    @property
    def _derived(self) -> "_Derived":
        # An update, or a new state, replaces the evidence as a whole.
        if self._known.evidence is not self.state["evidence"]:
            self._known = _Derived(self.state)
        return self._known


class _Derived:
    """What follows from one state of a `HistoryMixture`. A slot asks for each part several times."""

    def __init__(self, state: State) -> None:
        odds, features = np.exp(state["evidence"] + EXPERT_PRIOR), state["features"]
        self.trust = odds / odds.sum(0)
        self.carried = (CARRY @ features.reshape(len(CARRY), -1)).reshape(features.shape)
        self._state, self.evidence = state, state["evidence"]
        self._experts: tuple[Observation, np.ndarray] | None = None

    def experts(self, observation: Observation) -> np.ndarray:
        if self._experts is None or self._experts[0] is not observation:
            forecasts = _counted(self._state, observation), expit(self._state["logit"])[None]
            self._experts = observation, np.concatenate(forecasts)
        return self._experts[1]
