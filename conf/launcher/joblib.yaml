# @package _global_
# Jobs in parallel on this machine, one for each core. Needs the extra `joblib`.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: -1 # the jobs that run at once; -1 is one for each core
    batch_size: 1 # the jobs that a worker takes at a time
