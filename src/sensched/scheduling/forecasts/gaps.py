"""The success chance of a bursty link that is seen only now and then.

A two-state link with the mean m and the memory f, whose last outcome x lies d slots back, delivers with
the chance m + f^d (x - m). A policy sends when that is high, so the share of its packets that arrive
overrates m, and hides f. Taking each gap d into account finds both.
"""

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.scheduling.forecasts.protocol import Forecaster
from sensched.scheduling.protocol import State

# The memories that are tried. They lie closer together near 1, where a small change matters most.
MEMORIES = np.array([-0.9, -0.6, -0.3, 0.25, 0.45, 0.6, 0.72, 0.82, 0.88, 0.92, 0.95, 0.97, 0.985])
LONGEST_GAP = 500
# f^d for each memory and gap, and then a column of zeros.
POWERS = np.pad(MEMORIES[:, None] ** np.arange(LONGEST_GAP + 1.0), ((0, 0), (0, 1)))
# The log-odds before any evidence: first of the other forecaster, and then of each memory.
PRIOR = np.log(np.append(0.8, np.full(len(MEMORIES), 0.2 / len(MEMORIES))))
# The share of the counts and of the evidence that outlasts a packet.
KEPT = 0.9995
# The share of the trust in the memories that outlasts a slot. So a link long unused may have changed.
TRUST_KEPT = 0.999
# No candidate falls further behind than this, so each can take over soon after a change.
MAX_DEFICIT = 12.0
# The share of its standard error that is added to a mean, so that a little-known link is tried.
OPTIMISM = 0.3

# In a state, these names keep the arrays apart from the other forecaster's.
BY_MEMORY = ("gap_weight", "gap_sum")
BY_LINK = ("gap_outcome", "gap_seen_in", "gap_mean", "gap_memory", "gap_trust", "gap_echo")


class AcrossGaps(Forecaster):
    """Fits each link's mean for each of the MEMORIES, and mixes these with `other` by how well they did.

    Most arrays of the state end in (R, cells): a cell for each link, and one that idle channels write to.

    - `gap_weight`, `gap_sum`: for each memory, the sums of a weighted least-squares estimate of m.
    - `gap_evidence`: the log-likelihood of `other`, and of each memory.
    - `gap_outcome`, `gap_seen_in`: the last outcome and its slot. `gap_slot` is the present slot.
    - `gap_mean`, `gap_memory`, `gap_trust`: m and f, averaged over the memories, and their share in the mix.
    - `gap_echo`: f^d (x - m).

    Args:
        knowledge: the problem. Channels that all sensors share count as the links of one sensor.
        other: is followed where a link has no memory, changes, or has patterns that two states miss.
    """

    def __init__(self, knowledge: Knowledge, other: Forecaster) -> None:
        self._other = other
        self._rows = knowledge.sensors if knowledge.per_link else 1
        self._channels = knowledge.channels_in_use
        cells = (1, self._rows * self._channels + 1)
        self._own = {name: np.zeros(cells) for name in BY_LINK}
        self._own |= {name: np.zeros((len(MEMORIES), *cells)) for name in BY_MEMORY}
        self._own["gap_evidence"] = np.zeros((len(PRIOR), *cells))
        self._own["gap_slot"] = np.zeros((1, 1))

    @property
    def state(self) -> State:
        return self._other.state | self._own

    @state.setter
    def state(self, state: State) -> None:
        self._own = {name: state[name] for name in self._own}
        self._other.state = {name: state[name] for name in self._other.state}

    def link_chances(self, observation: Observation) -> np.ndarray:
        own = self._links("gap_mean") + self._links("gap_echo")
        return self._mixed(own, self._other.link_chances(observation))

    def next_link_chances(self) -> np.ndarray:
        mean = self._links("gap_mean")
        own = mean + self._links("gap_memory") * np.array([-mean, 1 - mean])
        return self._mixed(own, self._other.next_link_chances())

    def recovery(self) -> np.ndarray:
        return self._links("gap_trust") * self._links("gap_echo") * (self._links("gap_memory") - 1)

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        own = self._own
        rollouts = np.arange(len(action))[:, None]
        links = self._channels * (action % self._rows) + np.arange(self._channels)
        used = (..., rollouts, np.where(action == IDLE, self._rows * self._channels, links))
        others = self._other.link_chances(observation).reshape(len(action), -1)[rollouts, links]
        own["gap_slot"] += 1
        own["gap_trust"] *= TRUST_KEPT
        self._learn(used, acks, others)
        self._sum_up(used)
        own["gap_outcome"][used] = acks
        own["gap_seen_in"][used] = own["gap_slot"]
        own["gap_echo"][used] = acks - own["gap_mean"][used]
        own["gap_echo"] *= own["gap_memory"]
        self._other.update(observation, action, acks)

    def _learn(self, used: tuple, acks: np.ndarray, others: np.ndarray) -> None:
        """Score each candidate's forecast for the `used` links, and then fit the means anew."""
        own = self._own
        seen_in = own["gap_seen_in"][used]
        # (memories, R, M): f^d, or 0 for a link that has never been seen.
        gaps = np.where(seen_in > 0, np.minimum(own["gap_slot"] - seen_in, LONGEST_GAP), LONGEST_GAP + 1)
        left = POWERS[:, gaps.astype(np.int64)]
        carried = left * own["gap_outcome"][used]
        weights = own["gap_weight"][used]
        sums = own["gap_sum"][used]
        forecasts = np.concatenate([others[None], carried + (1 - left) * _means(sums, weights)])
        likelihoods = np.where(acks, forecasts, 1 - forecasts)
        evidence = KEPT * own["gap_evidence"][used] + np.log(np.maximum(likelihoods, 1e-3))
        own["gap_evidence"][used] = np.maximum(evidence - evidence.max(0), -MAX_DEFICIT)
        # An outcome that the last one has all but settled tells little of the mean.
        own["gap_weight"][used] = KEPT * weights + (1 - left) / (1 + left)
        own["gap_sum"][used] = KEPT * sums + (acks - carried) / (1 + left)

    def _sum_up(self, used: tuple) -> None:
        """Average the `used` links' memories and means, by the evidence."""
        own = self._own
        odds = np.exp(own["gap_evidence"][used] + PRIOR[:, None, None])
        total = odds[1:].sum(0)
        shares = odds[1:] / total
        weights = own["gap_weight"][used]
        upper_bounds = _means(own["gap_sum"][used], weights) + OPTIMISM * 0.5 / np.sqrt(weights + 2)
        own["gap_mean"][used] = np.minimum((shares * upper_bounds).sum(0), 1)
        own["gap_memory"][used] = (shares * MEMORIES[:, None, None]).sum(0)
        own["gap_trust"][used] = total / (total + odds[0])

    def _mixed(self, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        mixed = others + self._links("gap_trust") * (own - others)
        return np.minimum(np.maximum(mixed, 1e-3), 1)

    def _links(self, name: str) -> np.ndarray:
        """An array of the state as (R, N or 1, M)."""
        return self._own[name][:, :-1].reshape(-1, self._rows, self._channels)


def _means(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each mean starts from half an arrival and half a loss."""
    return np.minimum(np.maximum((sums + 0.5) / (weights + 1), 0), 1)
