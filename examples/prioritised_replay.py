"""Prioritised replay for the DQN, after Schaul et al. (2016): a large TD error is replayed more often."""

import numpy as np

import sensched


class Prioritised(sensched.Replay):
    def __init__(self, capacity, alpha=0.6, beta=0.4):
        super().__init__(capacity)
        self.alpha = alpha
        self.beta = beta
        self.priorities = np.zeros(capacity)

    def add(self, transition):
        # The highest priority makes sure that a new transition is soon seen.
        self.priorities[self.added % self.capacity] = self.priorities.max() or 1
        super().add(transition)

    def draw(self, size, rng):
        stored = self.priorities[: len(self)]
        return rng.choice(len(self), size, p=stored / stored.sum())

    def weights(self, rows):
        # Rows that are drawn more often count less, which undoes part of the bias.
        weights = self.priorities[rows] ** -self.beta
        return weights / weights.max()

    def observe(self, rows, errors):
        self.priorities[rows] = (errors + 0.01) ** self.alpha

    def state_dict(self):
        return super().state_dict() | {"priorities": self.priorities}

    def load_state_dict(self, state):
        super().load_state_dict(state)
        self.priorities = state["priorities"]


if __name__ == "__main__":
    run = sensched.train("tiny_2x1", "dqn_small", episodes=3, replay_memory=Prioritised)
    print(sensched.compare("tiny_2x1", {"prioritised": run}, slots=32_000, baselines=["all", "optimal"]))
