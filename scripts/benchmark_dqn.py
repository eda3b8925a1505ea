"""Why the paper's DQN loses on two of the ten sets. Each case changes it a little. A run takes minutes."""

import math
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
from benchmarking import run_cases
from gaps import chosen
from lightning.pytorch import Callback, Trainer

import sensched
from sensched import Observation, Policy
from sensched.agents.dqn.agent import DqnAgent
from sensched.agents.replay import Batch

LOSING_SETS = ["set_05", "set_06"]


class OtherRewards(DqnAgent):
    """Scales its rewards where `normalise` would not, and the other way round."""

    def transition(self, before: Observation, action: np.ndarray, cost: float, after: Observation) -> Batch:
        other = replace(self.encoding, normalise=not self.encoding.normalise)
        reward = np.array([other.reward(cost)], np.float32)
        return super().transition(before, action, cost, after) | {"reward": reward}


class FirstAndBest(Callback):
    """Keeps the untrained policy and the one that `agent.keep=best` would, so that one run gives all."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.untrained = module.agent.policy()
        self.least_cost = math.inf
        self.on_validation_end(trainer, module)

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        cost = module.validation[-1]["average_cost"]
        if cost < self.least_cost:
            self.least_cost = cost
            self.best = module.agent.policy()

    on_fit_end = on_validation_end


def score(name: str, seed: int, policies: dict[str, Policy]) -> None:
    table = sensched.compare(name, policies, baselines="greedy_covariance")
    costs = [f"{policy} {one.average_cost:.2f}" for policy, one in table.scores.policies.items()]
    print(f"{name}, seed {seed}: {', '.join(costs)}", flush=True)


def train_each(options: Namespace, agent: Any = "dqn", **settings: Any) -> None:
    for seed in range(options.first_seed, options.seeds):
        for name in chosen(LOSING_SETS, options):
            kept = FirstAndBest()
            run = sensched.train(name, agent, seed=seed, callbacks=[kept], compiled=True, **settings)
            score(name, seed, {"last": run.policy, "best": kept.best, "untrained": kept.untrained})


def paper(options: Namespace) -> None:
    """agent=dqn as it is."""
    train_each(options)


def discount(options: Namespace) -> None:
    """With agent.discount=0.7."""
    train_each(options, discount=0.7)


def normalise(options: Namespace) -> None:
    """With agent.normalise=true, which scales the inputs and the rewards."""
    train_each(options, normalise=True)


def both(options: Namespace) -> None:
    """With agent.normalise=true and agent.discount=0.7."""
    train_each(options, normalise=True, discount=0.7)


def inputs(options: Namespace) -> None:
    """With the inputs scaled, and the paper's rewards."""
    train_each(options, OtherRewards, normalise=True)


def rewards(options: Namespace) -> None:
    """With the rewards scaled, and the paper's inputs."""
    train_each(options, OtherRewards, normalise=False)


if __name__ == "__main__":
    run_cases(__doc__, paper, discount, normalise, both, inputs, rewards)
