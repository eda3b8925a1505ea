"""What the reader of a table has to know if its costs were measured on a recording."""

import numpy as np

from sensched.analysis.scoring.evaluation import Estimate
from sensched.checks import some
from sensched.problem.scenario import Scenario

# A sensor is named if it has this many times the error of all others together.
DOMINANT = 3


def recording_notes(scenario: Scenario, estimate: Estimate) -> list[str]:
    """Empty without a recording. `estimate` is that of the reference policy."""
    recording = scenario.recording
    if recording is None:
        return []
    notes = []
    names = np.array(scenario.knowledge.names, object)
    costs = (np.array(estimate.sensor_errors, float) / recording.scales) ** 2
    unscored = np.isnan(costs)
    if unscored.any():
        notes.append(
            f"Warning: these have too few readings in the scored part, and the costs leave them out: "
            f"{some(names[unscored].tolist())}."
        )
    costs[unscored] = 0
    # An error of 1 is that of always guessing the mean, had the sensor gone on as in training.
    if costs.max() > max(DOMINANT * (costs.sum() - costs.max()), 1):
        notes.append(
            f"Warning: {names[costs.argmax()]} alone has {costs.max() / costs.sum():.0%} of the error, and "
            "strays far more than it did in training. To leave it out, use system.columns."
        )
    scored = len(recording.values) - recording.split
    replays = round(estimate.slots / scored)
    if replays > 1:
        notes.append(f"The last {scored:,} slots were played {replays} times, with new luck on the channels.")
    return notes
