"""Deciding under a delay: a delivery's value, weighed over the outcomes of its packets that are under way.

Shapes use R rollouts, N sensors and M channels. `chances` has an array (R, N or 1, M) for each open slot.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.parts.protocol import Outcome
from sensched.problem.radio import IDLE, later_copies, sends
from sensched.problem.tracking import tracked
from sensched.scheduling.chances import of_senders

LogValuesOf = Callable[[Observation], np.ndarray]
"""Gives the log values (R, N) of deliveries in the slot that follows an observation."""


def expected_log_values(
    knowledge: Knowledge, observation: Observation, chances: Sequence[np.ndarray], log_values_of: LogValuesOf
) -> np.ndarray:
    """(R, N): the log of the mean value in the slot being decided."""
    if knowledge.raw:
        return log_values_of(mean_observation(knowledge, observation, chances))
    # Only a sensor's last arrival matters. So there is a case for each pending slot, and one for none.
    now = observation.holding_times
    none_since = np.ones(now.shape)
    cases = []
    with np.errstate(divide="ignore"):
        for age, arrives in enumerate(reversed(arrival_chances(observation, chances))):
            heard = observation._replace(holding_times=np.full_like(now, age), pending=None)
            cases.append(np.log(none_since * arrives) + log_values_of(heard))
            none_since = none_since * (1 - arrives)
        unheard = observation._replace(holding_times=now + len(chances), pending=None)
        cases.append(np.log(none_since) + log_values_of(unheard))
    return np.logaddexp.reduce(cases)


def arrival_chances(observation: Observation, chances: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each pending slot, the chance (R, N) that some copy of each sensor's packet arrives."""
    rollouts, sensors = observation.holding_times.shape
    by_slot = []
    for sent, slot_chances in zip(_pending_slots(observation), chances):
        # Idle channels write to a last column.
        missed = np.ones((rollouts, sensors + 1))
        np.multiply.at(missed, (np.arange(rollouts)[:, None], sent), 1 - of_senders(slot_chances, sent))
        by_slot.append(1 - missed[:, :-1])
    return by_slot


def mean_observation(
    knowledge: Knowledge, observation: Observation, chances: Sequence[np.ndarray]
) -> Observation:
    """For raw measurements: the mean covariances after the pending slots, and the likelier holding times."""
    filters = knowledge.filters
    covariances, _ = tracked(observation)
    holding_times = observation.holding_times
    for sent, arrives in zip(_pending_slots(observation), arrival_chances(observation, chances)):
        priors = filters.predict(covariances)
        covariances, _ = filters.below_ceiling(priors, _mean_posteriors(knowledge, priors, sent, arrives))
        holding_times = np.where(arrives > 0.5, 0, holding_times + 1)
    return observation._replace(holding_times=holding_times, covariances=covariances, pending=None)


def assuming_arrivals(knowledge: Knowledge, observation: Observation) -> Observation:
    """The observation if all pending packets arrive. A simple rule would else call a sensor d times over."""
    if not observation.open_slots:
        return observation
    pipeline = knowledge.pipeline
    state = pipeline.state_in(observation.arrays())
    for sent in _pending_slots(observation):
        state = pipeline.advance(state, Outcome.acknowledged(sent, np.ones(sent.shape, bool)))
    return pipeline.observation(state, observation.quality)


def under_way(observation: Observation) -> np.ndarray:
    """(R, N): which sensors have a call pending."""
    rollouts, sensors = observation.holding_times.shape
    if observation.pending is None:
        return np.zeros((rollouts, sensors), bool)
    return sends(observation.pending.reshape(rollouts, -1), sensors) > 0


def _pending_slots(observation: Observation) -> np.ndarray:
    """(slots, R, M)."""
    assert observation.pending is not None
    return observation.pending.swapaxes(0, 1)


def _mean_posteriors(
    knowledge: Knowledge, priors: np.ndarray, sent: np.ndarray, arrives: np.ndarray
) -> np.ndarray:
    """Each packet in turn lowers the covariance by what it is expected to bring."""
    covariances = priors
    for sensor in np.where(later_copies(sent), IDLE, sent).T[:, :, None]:
        heard = knowledge.filters.update(covariances, sends(sensor, knowledge.sensors) > 0).covariances
        chance = np.take_along_axis(arrives, sensor, 1)[..., None, None]
        covariances = covariances + chance * (heard - covariances)
    return covariances
