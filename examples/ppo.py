"""Stable-Baselines3's PPO, scored beside the optimum: python examples/ppo.py [STEPS] [SCENARIO]

It needs the extra `benchmark`. docs/results.md says how these settings were chosen.
"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import sensched
from sensched.gym import as_policy

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
scenario = sys.argv[2] if len(sys.argv) > 2 else "set_04"
torch.set_num_threads(1)

options = {"scenario": scenario, "scaled": True}
env = make_vec_env("sensched.gym:Scheduling-v0", n_envs=8, seed=0, env_kwargs=options)
model = PPO("MlpPolicy", env, learning_rate=3e-4, n_steps=256, batch_size=256, gamma=0.5, seed=0)
model.learn(steps)


def decide(observations):
    actions, _ = model.predict(observations, deterministic=True)
    return actions


policy = as_policy(env, decide)
print(sensched.compare(scenario, {"ppo": policy}, slots=80_000, baselines=["greedy_covariance", "optimal"]))
