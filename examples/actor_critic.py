"""A one-step actor-critic, as a sensched.Learner. One network gives the actions' logits and the value."""

import numpy as np
import torch
from torch import nn

import sensched


class ActorCritic(sensched.Learner):
    def __init__(self, knowledge, seed, rate=0.003, discount=0.7, width=32):
        self.knowledge = knowledge
        self.discount = discount
        self.actions = knowledge.radio.list_actions(knowledge.sensors, knowledge.channels)
        inputs = knowledge.sensors + knowledge.channels
        self.net = nn.Sequential(nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, len(self.actions) + 1))
        self.optimizer = torch.optim.Adam(self.net.parameters(), rate)

    def logits_and_value(self, observation):
        features = np.hstack([np.log1p(observation.holding_times), observation.acks])
        outputs = self.net(torch.tensor(features, dtype=torch.float32))
        return outputs[:, :-1], outputs[:, -1]

    def act(self, observation):
        logits, _ = self.logits_and_value(observation)
        return self.actions[torch.multinomial(logits.softmax(1), 1)[0].numpy()]

    def learn(self, before, action, cost, after):
        logits, value = self.logits_and_value(before)
        _, next_value = self.logits_and_value(after)
        # The logarithm keeps one long outage from undoing all that has been learned.
        reward = -np.log1p(cost - self.knowledge.floor)
        advantage = reward + self.discount * next_value.detach() - value
        log_chance = logits.log_softmax(1)[0, (self.actions == action).all(1).argmax()]
        self.optimizer.zero_grad()
        (advantage**2 - advantage.detach() * log_chance).backward()
        self.optimizer.step()
        return {"loss": advantage**2}

    def policy(self):
        return lambda observation: self.actions[self.logits_and_value(observation)[0].argmax(1).numpy()]

    def state_dict(self):
        return {"net": self.net.state_dict(), "optimizer": self.optimizer.state_dict()}

    def load_state_dict(self, state):
        self.net.load_state_dict(state["net"])
        self.optimizer.load_state_dict(state["optimizer"])


if __name__ == "__main__":
    run = sensched.train("tiny_2x1", ActorCritic, episodes=6)
    print(sensched.compare("tiny_2x1", {"ActorCritic": run}, slots=32_000, baselines=["all", "optimal"]))
