"""Actions and what follows them, as functions. `Radio` and `Pipeline` have the same as methods."""

import numpy as np

from sensched.agents.dqn import encoding
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.parts.arrivals import upper_triangles
from sensched.problem.parts.protocol import Outcome
from sensched.problem.radio import Radio


def count_actions(sensors: int, channels: int, radio: Radio | None = None) -> int:
    return (radio or Radio()).count_actions(sensors, channels)


def list_actions(sensors: int, channels: int, radio: Radio | None = None) -> np.ndarray:
    return (radio or Radio()).list_actions(sensors, channels)


def next_observation(
    knowledge: Knowledge,
    before: Observation,
    action: np.ndarray,
    acks: np.ndarray,
    quality: np.ndarray | None,
) -> Observation:
    """What a gateway knows one slot later, by the simulator's rules. An idle channel's ack must be false."""
    pipeline = knowledge.pipeline
    state = pipeline.state_in(before.arrays())
    outcome = Outcome.acknowledged(pipeline.route(state, action).sensors, acks)
    return pipeline.observation(pipeline.advance(pipeline.decide(state, action), outcome), quality)


def state_vector(observation: Observation, next_costs: np.ndarray | None = None) -> np.ndarray:
    """The paper's state, followed by any levels, credit and covariances."""
    others = [] if observation.credit is None else [observation.credit]
    if observation.covariances is not None:
        others.append(upper_triangles(observation.covariances))
    return encoding.state_vector(observation, next_costs, others)
