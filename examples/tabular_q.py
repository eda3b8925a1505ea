"""Tabular Q-learning, as a sensched.Learner. The state is the holding times, cut off at a few slots."""

import numpy as np

import sensched


class TabularQ(sensched.Learner):
    def __init__(self, knowledge, seed, rate=0.05, discount=0.8, epsilon=0.2, longest=4):
        self.rate = rate
        self.discount = discount
        self.epsilon = epsilon
        self.longest = longest
        self.rng = np.random.default_rng(seed)
        self.floor = knowledge.floor
        self.actions = knowledge.radio.list_actions(knowledge.sensors, knowledge.channels)
        # An entry is the discounted cost above the floor, so the lowest is the best.
        self.table = np.zeros([longest + 1] * knowledge.sensors + [len(self.actions)])

    def state(self, observation):
        return tuple(np.minimum(observation.holding_times, self.longest).T)

    def greedy(self, observation):
        return self.actions[self.table[self.state(observation)].argmin(1)]

    def act(self, observation):
        if self.rng.random() < self.epsilon:
            return self.rng.choice(self.actions, 1)
        return self.greedy(observation)

    def learn(self, before, action, cost, after):
        entry = (*self.state(before), (self.actions == action).all(1).argmax())
        error = cost - self.floor + self.discount * self.table[self.state(after)].min() - self.table[entry]
        self.table[entry] += self.rate * error
        return {"loss": error**2}

    def policy(self):
        return self.greedy

    def state_dict(self):
        return {"table": self.table, "rng": self.rng.bit_generator.state}

    def load_state_dict(self, state):
        self.table = state["table"]
        self.rng.bit_generator.state = state["rng"]


if __name__ == "__main__":
    run = sensched.train("tiny_2x1", TabularQ, episodes=20)
    print(sensched.compare("tiny_2x1", {"TabularQ": run}, slots=32_000, baselines=["all", "optimal"]))
