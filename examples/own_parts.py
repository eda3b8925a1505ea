"""Your own network and your own channel model: python examples/own_parts.py [EPISODES]

From this folder, the command line takes the same two classes:
sensched train agent.network._target_=own_parts.Smooth channel=own channel._target_=own_parts.Jammed
"""

import sys

import numpy as np
from torch import nn

import sensched


class Smooth(nn.Sequential):
    def __init__(self, inputs: int, outputs: int, width: int = 32) -> None:
        super().__init__(nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, outputs))


class Jammed(sensched.Channels):
    """A jammer sits on one channel and now and then moves to the next. The state is its place."""

    def __init__(self, count: int = 3, moves: float = 0.05) -> None:
        self.count = count
        self.moves = moves

    def start(self, rollouts, rng, previous):
        return rng.integers(self.count, size=rollouts), np.ones((rollouts, self.count), bool)

    def step(self, state, action, rng):
        state = (state + (rng.random(len(state)) < self.moves)) % self.count
        success = np.where(np.arange(self.count) == state[:, None], 0.1, 0.9)
        return state, rng.random(action.shape) < success


if __name__ == "__main__":
    scenario = sensched.Scenario(sensched.load_scenario("set_01").processes, Jammed())
    episodes = int(sys.argv[1]) if len(sys.argv) > 1 else None
    run = sensched.train(scenario, episodes=episodes, network=Smooth)
    print(sensched.compare(scenario, {"smooth": run.policy}, slots=32_000))
