"""A channel's success chance, as a mixture of several forecasts from its past outcomes."""

import numpy as np
from scipy.special import expit

from sensched import compat
from sensched.problem.observation import Observation
from sensched.scheduling.forecasts.outcomes import (
    SEEN,
    count_outcomes,
    counted_chances,
    first_counts,
    unseen_channels,
)
from sensched.scheduling.forecasts.protocol import Forecaster
from sensched.scheduling.protocol import State

# Over how many packets each of the counting experts looks back.
MEMORIES = np.array([32.0, 256.0, 2048.0, 32768.0])[:, None, None]
# The experts' log-odds before any evidence. Long memories are favoured, as they are the least noisy.
EXPERT_PRIOR = np.array([-4.0, -3.0, -2.0, 0.0, -2.0])[:, None, None]
EVIDENCE_DECAY = 0.999
# No expert falls further behind than this, so each can take over soon after a change.
MAX_DEFICIT = 12.0

# The logistic expert's features are the last outcomes, moving averages of them, and a constant.
LAGS = 16
AVERAGE_RATES = np.array([1 / 4, 1 / 16, 1 / 64, 1 / 256])
STEP_SIZE = 0.005
# With an outcome x of -1 or 1, the next features are CARRY @ features + NEWEST * x.
NEWEST = np.concatenate([[1.0], np.zeros(LAGS - 1), AVERAGE_RATES, [0.0]])
CARRY = np.diag(np.concatenate([np.zeros(LAGS), 1 - AVERAGE_RATES, [1.0]]))
CARRY[range(1, LAGS), range(LAGS - 1)] = 1


class HistoryMixture(Forecaster):
    """Five forecasts for each channel, called experts, weighted by how well they did lately.

    Four count as `OutcomeCounts` does, with short to long memories. They are nearly exact on
    Gilbert-Elliott channels, and follow a change. The fifth is a logistic model on recent outcomes
    and moving averages, for links with patterns that two states miss.
    """

    def __init__(self, channels: int) -> None:
        features = np.zeros((len(NEWEST), 1, channels))
        features[-1] = 1
        self.state = first_counts((2, len(MEMORIES), 1, channels)) | {
            "features": features,
            "weights": np.zeros_like(features),
            "logit": np.zeros((1, channels)),
            "evidence": np.zeros((len(EXPERT_PRIOR), 1, channels)),
        }
        self._cache = _Derived(self.state)

    def link_chances(self, observation: Observation) -> np.ndarray:
        derived = self._derived()
        mixed = (derived.trust * derived.experts(observation)).sum(0)
        return mixed[:, None]

    def chances_after(self) -> np.ndarray:
        derived = self._derived()
        weights = self.state["weights"]
        carried = np.einsum("frm,frm->rm", weights, derived.carried)
        newest = np.einsum("frm,f->rm", weights, NEWEST)
        logistic = expit(np.array([carried - newest, carried + newest]))
        counted = (derived.trust[:-1] * self.state["mean"]).sum(1)
        return counted + derived.trust[-1] * logistic

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        derived = self._derived()
        experts = derived.experts(observation)
        log_likelihoods = np.log(np.where(acks, experts, 1 - experts) + 1e-9)
        misses = acks - experts[-1]
        outcomes = acks
        guess: np.ndarray | float = SEEN
        unseen = unseen_channels(action)
        if unseen is not None:
            # An idle channel teaches nothing, and its forecast stands in for its outcome.
            log_likelihoods = log_likelihoods * ~unseen
            misses = misses * ~unseen
            guess = np.where(unseen, (derived.trust * experts).sum(0), SEEN)
            outcomes = np.where(unseen, guess, acks)
        self._weigh_experts(log_likelihoods)
        count_outcomes(self.state, observation, acks, unseen, MEMORIES)
        self.state["guess"][:] = guess
        self._train_logistic(misses, derived.carried, outcomes)

    def _weigh_experts(self, log_likelihoods: np.ndarray) -> None:
        evidence = EVIDENCE_DECAY * self.state["evidence"] + log_likelihoods
        self.state["evidence"] = np.maximum(evidence - evidence.max(0), -MAX_DEFICIT)

    def _train_logistic(self, misses: np.ndarray, carried: np.ndarray, outcomes: np.ndarray) -> None:
        """One gradient step on the weights. Then the features move on by a slot."""
        state = self.state
        state["weights"] += STEP_SIZE * misses * state["features"]
        state["features"] = carried + NEWEST[:, None, None] * (2.0 * outcomes - 1)
        state["logit"] = (state["weights"] * state["features"]).sum(0)

    def _derived(self) -> "_Derived":
        # An update, or a new state, replaces the evidence as a whole.
        if self._cache.evidence is not self.state["evidence"]:
            self._cache = _Derived(self.state)
        return self._cache

    chances = compat.OldMember("old_scheduling.chances_by_channel")


class _Derived:
    """What follows from one state of a `HistoryMixture`. It is kept, since a slot asks several times."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.evidence = state["evidence"]
        odds = np.exp(self.evidence + EXPERT_PRIOR)
        self.trust = odds / odds.sum(0)
        """(experts, R, M): each expert's share in the mixture."""
        features = state["features"]
        self.carried = (CARRY @ features.reshape(len(CARRY), -1)).reshape(features.shape)
        """The next slot's features, before the newest outcome is added."""
        self._experts: tuple[Observation, np.ndarray] | None = None

    def experts(self, observation: Observation) -> np.ndarray:
        """(experts, R, M): each expert's forecast, with the logistic one last."""
        if self._experts is None or self._experts[0] is not observation:
            counted = counted_chances(self._state, observation)
            logistic = expit(self._state["logit"])
            self._experts = (observation, np.concatenate([counted, logistic[None]]))
        return self._experts[1]
