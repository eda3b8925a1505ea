"""The readings and settings that the tests of `sensched triggers` share."""

import numpy as np
from helpers import simulated_readings

W = 0.9 + 0.1 * np.eye(3)
VALUES = (20 + 0.3 * simulated_readings(0.97 * np.eye(3), W, 2000)).round(2)
QUICK = ["triggers.estimator.episodes=3", "evaluation.slots=600"]
