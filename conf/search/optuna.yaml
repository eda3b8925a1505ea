# @package _global_
# Optuna chooses the values within each interval(...), range(...) or choice(...). Needs the extra `optuna`.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN # a search needs no -m
  sweeper:
    direction: minimize # the only one, since the objective is a cost
    n_trials: 20 # in all: a repeated command reuses the finished ones. With a database: so many more
    n_jobs: 1 # trials that are proposed at once, for a launcher to run side by side
    sampler:
      seed: 0 # with it, a repeated search proposes the same trials, and so goes on
