"""Constants that sensched no longer uses. They stay importable from their old modules."""

from sensched.problem.channels.fading import Fading
from sensched.problem.channels.markov import HiddenMarkov

CHUNK = 1024
CHAINS = {"markov": HiddenMarkov, "fading": Fading}
BASELINE_STYLES = ("--", "-.", ":", (0, (6, 2, 1, 2, 1, 2)), (0, (8, 3)), (0, (1, 3)))
