"""Actions and what follows them, as functions. `Radio` and `TrueState` have the same as methods."""

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import Radio
from sensched.problem.true_state import TrueState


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
    return TrueState.behind(before).after(knowledge, action, acks).observed(quality, knowledge.hops)
