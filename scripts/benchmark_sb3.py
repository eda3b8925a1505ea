"""sensched beside Stable-Baselines3, both on one thread. Needs the extra `benchmark`."""

import math
from argparse import Namespace
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import torch
from benchmarking import REFERENCE, config, run_cases, timed, train, untrained
from lightning.pytorch import Callback, Trainer
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from threadpoolctl import threadpool_limits

from sensched import Observation, Plan, Policy, Scenario, compare, evaluate, load_scenario
from sensched.agents.dqn.encoding import state_vector
from sensched.gym import as_policy
from sensched.gym.environment import SchedulingEnv
from sensched.tasks.building.assembly import build_scenario
from sensched.training import building

SCENARIO = load_scenario("set_04")
GOAL = 1.06 * REFERENCE["set_04"]["optimum_lower_bound"]
TURN_STEPS = 100
RACE_SECONDS = 200
CHECK_EVERY = 2500
TUNING_SLOTS = 40_000
PPO_SLOTS = 300_000
PPO_GRID = [{"learning_rate": rate, "gamma": gamma} for rate in (3e-4, 1e-3, 3e-3) for gamma in (0.5, 0.9)]


class PaperDQN(DQN, Policy):
    """Stable-Baselines3's DQN with the paper's settings and schedules. Its Huber loss is fixed."""

    def __init__(self, seed: int) -> None:
        torch.set_num_threads(1)
        # Only our settings are wanted here, and not a large network of ours in the rival's memory.
        paper = building.build(SCENARIO, config("agent=dqn", "agent.hidden=[1]")["agent"], seed).settings
        self.world = SchedulingEnv(SCENARIO, paper.episode_slots)
        super().__init__(
            "MlpPolicy",
            self.world,
            learning_rate=lambda _: paper.learning_rate_at(self.num_timesteps),
            buffer_size=paper.replay_capacity,
            learning_starts=0,
            batch_size=paper.batch_size,
            gamma=paper.discount,
            train_freq=1,
            target_update_interval=paper.sync_every,
            max_grad_norm=math.inf,
            policy_kwargs={"net_arch": config("agent=dqn")["agent"]["hidden"]},
            seed=seed,
            device="cpu",
        )
        self.exploration_schedule = lambda _: paper.epsilon(self.num_timesteps)

    def go_on(self, slots: int) -> None:
        self.learn(slots, reset_num_timesteps=False)

    def act(self, observation: Observation) -> np.ndarray:
        states = state_vector(observation, SCENARIO.knowledge.costs(observation.holding_times + 1))
        numbers, _ = self.predict(states.clip(max=1e30).astype(np.float32), deterministic=True)
        return self.world.actions[numbers]


rival_for = cache(PaperDQN)


def rival_turn(seed: int, slots: int) -> float:
    """The seconds that the rival with this seed takes for its next slots."""
    with threadpool_limits(1):
        return timed(rival_for(seed).go_on, slots)[1]


class TakingTurns(Callback):
    """Lets the rival train between our steps. In short turns, both meet the machine in the same state.

    It has a process of its own, because each side's use of memory would change the other's speed.
    """

    def __init__(self, process: Executor, seed: int) -> None:
        self.process = process
        self.seed = seed
        self.seconds = 0.0
        self.waited = 0.0
        process.submit(rival_turn, seed, 0).result()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if trainer.global_step % TURN_STEPS == 0:
            seconds, waited = timed(lambda: self.process.submit(rival_turn, self.seed, TURN_STEPS).result())
            self.seconds += seconds
            self.waited += waited


def steps(options: Namespace) -> None:
    """Training steps a second with the paper's network on set_04: 2,000 steps each, in turns of 100."""
    train(SCENARIO, 0, "agent=dqn", "episodes=1", "agent.episode_slots=20", *options.set)
    ratios = []
    for seed in range(options.seeds):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            turns = TakingTurns(process, seed)
            both = train(SCENARIO, seed, "agent=dqn", "episodes=4", *options.set, callbacks=[turns])[1]
        ours = both - turns.waited
        theirs = turns.seconds
        ratios.append(theirs / ours)
        print(
            f"sensched {2000 / ours:.0f}, Stable-Baselines3 {2000 / theirs:.0f}: {ratios[-1]:.2f}x",
            flush=True,
        )
    print(f"median {np.median(ratios):.2f}x")


def race(options: Namespace) -> None:
    """Training time until the greedy policy is within 6% of the optimum. Scoring is not timed."""
    train(SCENARIO, 0, "episodes=1")
    times = []
    for seed in range(options.seeds):
        for episodes in range(1, 25):
            policy, seconds = train(SCENARIO, seed, f"episodes={episodes}")
            cost = evaluate(SCENARIO, policy, Plan(50_000)).mean
            if cost <= GOAL:
                break
        print(f"matching, seed {seed}: cost {cost:.2f} after {seconds:.2f} s", flush=True)
        times.append(seconds if cost <= GOAL else math.inf)
    rival = PaperDQN(0)
    spent = 0.0
    cost = math.inf
    while cost > GOAL and spent < RACE_SECONDS:
        spent += timed(rival.go_on, CHECK_EVERY)[1]
        cost = evaluate(SCENARIO, rival, Plan(16_000, 100)).mean
        print(
            f"Stable-Baselines3: cost {cost:.4g} after {rival.num_timesteps} slots, {spent:.0f} s", flush=True
        )
    print(f"{'' if cost <= GOAL else 'goal not reached, so over '}{spent / max(times):.0f}x the slowest seed")


def trained_ppo(scenario: Scenario, listed: bool, slots: int, seed: int, **settings: float) -> Policy:
    options = {"scenario": scenario, "scaled": True, "listed_actions": listed}
    env = make_vec_env("sensched.gym:Scheduling-v0", n_envs=8, seed=seed, env_kwargs=options)
    model = PPO("MlpPolicy", env, n_steps=256, batch_size=256, seed=seed, **settings).learn(slots)
    return as_policy(env, lambda observations: model.predict(observations, deterministic=True)[0])


def ppo(options: Namespace) -> None:
    """PPO beside the matching agent. Its settings are chosen in short runs, on outcomes of their own."""
    torch.set_num_threads(1)
    # Listing the 30,240 actions of 10 x 5 would give PPO no chance, so there it gives a matrix of scores.
    fading = build_scenario(config("experiment=fading_10x5"))
    for name, scenario, listed in (("set_04", SCENARIO, True), ("fading_10x5", fading, False)):
        tried = [trained_ppo(scenario, listed, TUNING_SLOTS, 1, **settings) for settings in PPO_GRID]
        costs = [evaluate(scenario, policy, Plan(16_000, 100, seed=1)).mean for policy in tried]
        best = PPO_GRID[int(np.argmin(costs))]
        rival, seconds = timed(partial(trained_ppo, scenario, listed, PPO_SLOTS, 0, **best))
        print(f"{name}: {np.round(costs, 2)} in tuning; {best} trained for {seconds:.0f} s")
        policies = {"agent": train(scenario, 0)[0], "untrained": untrained(scenario, 0), "ppo": rival}
        baselines = {"greedy_covariance": {}, "index": {}, "optimal": {"optional": True}}
        print(compare(scenario, policies, slots=80_000, baselines=baselines), flush=True)


if __name__ == "__main__":
    run_cases(__doc__, steps, race, ppo)
