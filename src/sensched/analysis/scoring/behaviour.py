"""What a policy does, recorded for the figures."""

from dataclasses import dataclass

import numpy as np

from sensched.analysis.scoring.evaluation import Plan, lay_out
from sensched.analysis.scoring.replay import Slot, replay
from sensched.problem.channels.protocol import MIN_BATCHES
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.scheduling.rollouts import play

SLOTS = 5000
# A mean of costs up to this does not overflow.
HIGHEST_COST = 1e300
# A sensor that sends in a smaller share of the slots would make an empty picture.
SERVED = 0.01


@dataclass(frozen=True)
class Record:
    """One rollout, a row for each slot. `last` is the observation of its last slot.

    On a recording, `replayed` has the values and estimates of the same slots. The `costs` are always
    those that the model expects.
    """

    actions: np.ndarray
    acks: np.ndarray
    costs: np.ndarray
    holding_times: np.ndarray
    last: Observation
    replayed: Slot | None = None

    def delivered(self, sensor: int) -> np.ndarray:
        """For each slot, whether a packet of `sensor` arrived."""
        return ((self.actions == sensor) & self.acks).any(1)

    @property
    def channel_shares(self) -> np.ndarray:
        """(N, M): the share of slots in which each sensor had each channel."""
        sensors = self.holding_times.shape[1]
        counts = [np.bincount(senders[senders != IDLE], minlength=sensors) for senders in self.actions.T]
        return np.array(counts).T / len(self.actions)

    @property
    def served(self) -> np.ndarray:
        """(N,): which sensors send now and then."""
        return self.channel_shares.sum(1) >= SERVED

    @property
    def mean_costs(self) -> np.ndarray:
        """(P,): each process's."""
        return self.costs.clip(max=HIGHEST_COST).mean(0)

    def ranked_sensors(self, knowledge: Knowledge) -> np.ndarray:
        """(N,): the served ones first, by their excess cost. Of those that share a process, the busiest."""
        excess = (self.mean_costs - knowledge.floors).clip(0)
        return np.lexsort((-self.channel_shares.sum(1), -excess[knowledge.process_of], ~self.served))


def record(scenario: Scenario, policy: Policy) -> Record:
    """The first rollout of a scoring, cut to at most `SLOTS`."""
    layout = lay_out(scenario, Plan(MIN_BATCHES * SLOTS))
    layout = layout._replace(rollouts=1, repeats=1, length=min(layout.length, SLOTS))
    replayed = None
    if scenario.recording is None:
        played = list(play(scenario, policy, layout, seed=0))
    else:
        pairs = list(replay(scenario, policy, layout, seed=0))
        played = [one for one, _ in pairs]
        replayed = Slot(*map(np.concatenate, zip(*[slot for _, slot in pairs])))
    observations, actions, acks, costs = zip(*played)
    return Record(
        actions=np.concatenate(actions),
        acks=np.concatenate(acks),
        costs=np.concatenate(costs),
        holding_times=np.concatenate([one.holding_times for one in observations]),
        last=observations[-1],
        replayed=replayed,
    )
