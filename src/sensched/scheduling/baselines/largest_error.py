"""The baseline for a policy that sees the real errors."""

import numpy as np

from sensched.checks import InputError
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.dispatch import Dispatching

SQUARED_ERROR = "squared_error"


class LargestError(Dispatching):
    """Gives the likeliest channels to the largest squared errors, which an extension has to show."""

    def __init__(self, knowledge: Knowledge) -> None:
        if not shows_errors(knowledge):
            raise InputError("it needs to see the errors: add extension=real_errors")
        super().__init__(knowledge)

    def log_delivery_values(self, observation: Observation) -> np.ndarray:
        return np.log(observation.extension[SQUARED_ERROR].clip(1e-300, 1e300))


def shows_errors(knowledge: Knowledge) -> bool:
    if knowledge.extension is None:
        return False
    return knowledge.extension_part.visible.get(SQUARED_ERROR) == (knowledge.sensors,)
