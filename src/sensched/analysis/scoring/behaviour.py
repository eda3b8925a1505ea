"""What a policy does, recorded for the figures."""

from dataclasses import dataclass

import numpy as np

from sensched.analysis.scoring.evaluation import Plan, lay_out
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.scheduling.rollouts import play

SLOTS = 5000


@dataclass(frozen=True)
class Record:
    """One rollout, a row for each slot."""

    actions: np.ndarray
    acks: np.ndarray
    costs: np.ndarray
    holding_times: np.ndarray
    last: Observation

    def delivered(self, sensor: int) -> np.ndarray:
        return ((self.actions == sensor) & self.acks).any(1)

    @property
    def channel_shares(self) -> np.ndarray:
        """(N, M): the share of slots in which each sensor had each channel."""
        counts = [
            np.bincount(senders[senders != IDLE], minlength=self.costs.shape[1]) for senders in self.actions.T
        ]
        return np.array(counts).T / len(self.actions)


def record(scenario: Scenario, policy: Policy) -> Record:
    layout = lay_out(scenario, Plan(16 * SLOTS))
    slots = list(play(scenario, policy, layout._replace(rollouts=1, length=min(layout.length, SLOTS)), 0))
    observations, *columns = zip(*slots)
    actions, acks, costs = (np.concatenate(column) for column in columns)
    return Record(
        actions, acks, costs, np.concatenate([one.holding_times for one in observations]), observations[-1]
    )


def policy_map(policy: Policy, seen: Record, pair: tuple[int, int], size: int) -> np.ndarray:
    """The channel, or -1, of each sensor of `pair` at each pair of their holding times: (2, size, size).

    The other sensors stay at their median holding times, and the channels as they last were.
    """
    typical = np.median(seen.holding_times, axis=0).astype(np.int64)
    channels = np.full((2, size, size), -1)
    for first, second in np.ndindex(size, size):
        holding_times = typical.copy()
        holding_times[list(pair)] = first, second
        action = policy.act(seen.last._replace(holding_times=holding_times[None]))[0]
        for which, channel in zip(*np.nonzero(action == np.array(pair)[:, None])):
            channels[which, first, second] = channel
    return channels
