"""The loop of `Triggers.reports`. Choosing triggers runs it dozens of times, and a gateway never."""

import numpy as np

from sensched.jit import compiled


@compiled
def reports(values: np.ndarray, deltas: np.ndarray, heartbeats: np.ndarray) -> np.ndarray:
    slots, sensors = values.shape
    sent = np.zeros((slots, sensors), np.bool_)
    for sensor in range(sensors):
        last_value = np.inf
        last_slot = 0
        for slot in range(slots):
            value = values[slot, sensor]
            is_due = slot - last_slot >= heartbeats[sensor]
            if not np.isnan(value) and (is_due or abs(value - last_value) >= deltas[sensor]):
                sent[slot, sensor] = True
                last_value = value
                last_slot = slot
    return sent
