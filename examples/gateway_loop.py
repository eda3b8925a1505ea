"""A gateway's loop: python examples/gateway_loop.py RUN_DIR [STATE_FILE]

`Radio` stands in for real sensors and a real network. The rest is what a gateway runs.
"""

import sys
from pathlib import Path

import numpy as np

import sensched


class Radio:
    """Simulated plants with their Kalman filters. Each packet is a filter's estimate, as bytes."""

    def __init__(self, knowledge: sensched.Knowledge) -> None:
        self.knowledge, self.rng = knowledge, np.random.default_rng(0)
        self.filters = [sensched.LocalFilter(process) for process in knowledge.processes]
        self.states = [np.zeros(len(process.A)) for process in knowledge.processes]

    def quality(self) -> np.ndarray | None:
        levels, shape = self.knowledge.levels, (self.knowledge.sensors, self.knowledge.channels)
        return self.rng.integers(levels, size=shape) if levels else None

    def poll(self, senders: list[int]) -> list[bytes | None]:
        """One slot: for each channel, the packet that arrived, if any."""
        for sensor, process in enumerate(self.knowledge.processes):
            self.states[sensor] = self.rng.multivariate_normal(process.A @ self.states[sensor], process.W)
            measurement = self.rng.multivariate_normal(process.C @ self.states[sensor], process.V)
            self.filters[sensor].update(measurement)
        return [self.filters[one].estimate.tobytes() if self.rng.random() < 0.7 else None for one in senders]


def main(run: str, state: str | None = None) -> None:
    scheduler = sensched.load_scheduler(run)
    if state and Path(state).exists():
        scheduler.restore_state(state)
    estimator, radio = sensched.RemoteEstimator(scheduler.knowledge.processes), Radio(scheduler.knowledge)
    for slot in range(20):
        senders = scheduler.schedule(radio.quality())
        packets = radio.poll(senders)
        scheduler.observe([packet is not None for packet in packets])
        arrived = {sensor: np.frombuffer(packet) for sensor, packet in zip(senders, packets) if packet}
        estimates = estimator.update(arrived)
        error = sum(((true - estimate) ** 2).sum() for true, estimate in zip(radio.states, estimates))
        print(f"slot {slot:2}: sent {senders}, arrived {list(arrived)}, squared error {error:.2f}")
    if state:
        scheduler.save_state(state)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except sensched.InputError as error:
        sys.exit(f"error: {error}")
