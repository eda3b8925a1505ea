"""A gateway's loop: python examples/gateway_loop.py RUN_DIR [STATE_FILE]

`Site` stands in for real sensors and a real network. The rest is what a gateway runs.
"""

import sys
from pathlib import Path

import numpy as np

import sensched

# The chance that a packet arrives.
DELIVERY = 0.7


class Site:
    """Simulated plants. A packet holds a sensor's estimate, or its raw measurement, as bytes."""

    def __init__(self, knowledge: sensched.Knowledge) -> None:
        self.knowledge = knowledge
        self.rng = np.random.default_rng(0)
        self.filters = [sensched.LocalFilter(process) for process in knowledge.processes]
        self.states = [np.zeros(len(process.A)) for process in knowledge.processes]

    def quality(self) -> np.ndarray | None:
        """The level of each link, (sensors, channels), if the scheduler was trained to be told them."""
        if not self.knowledge.levels:
            return None
        return self.rng.integers(
            self.knowledge.levels, size=(self.knowledge.sensors, self.knowledge.channels)
        )

    def poll(self, senders: list[int | None], commands: list[np.ndarray]) -> list[bytes | None]:
        """One slot: for each channel, the packet that arrived, if any. Only control loops have commands."""
        packets = [self._next_packet(sensor, command) for sensor, command in enumerate(commands)]
        received = []
        for sender in senders:
            arrives = sender is not None and self.rng.random() < DELIVERY
            received.append(packets[sender] if arrives else None)
        return received

    def _next_packet(self, sensor: int, command: np.ndarray) -> bytes:
        """Move the sensor's plant on by one slot, and measure it."""
        process = self.knowledge.processes[sensor]
        expected = process.predict(self.states[sensor], command)
        self.states[sensor] = self.rng.multivariate_normal(expected, process.W)
        measurement = self.rng.multivariate_normal(process.C @ self.states[sensor], process.V)
        estimate = self.filters[sensor].update(measurement, command)
        return (measurement if process.raw else estimate).tobytes()


def main(run: str, state: str | None = None) -> None:
    scheduler = sensched.load_scheduler(run)
    if state and Path(state).exists():
        scheduler.restore_state(state)
    estimator = sensched.RemoteEstimator(scheduler.knowledge.processes)
    site = Site(scheduler.knowledge)
    for slot in range(20):
        senders = scheduler.schedule(site.quality())
        packets = site.poll(senders, estimator.commands)
        scheduler.observe([packet is not None for packet in packets])
        arrived = {sensor: np.frombuffer(packet) for sensor, packet in zip(senders, packets) if packet}
        estimates = estimator.update(arrived)
        error = sum(((true - estimate) ** 2).sum() for true, estimate in zip(site.states, estimates))
        print(f"slot {slot:2}: sent {senders}, arrived {list(arrived)}, squared error {error:.2f}")
    if scheduler.silent:
        print(f"these sensors seem dead: {scheduler.silent}")
    if state:
        scheduler.save_state(state)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except sensched.InputError as error:
        sys.exit(f"error: {error}")
