# @package _global_
# Jobs on Ray: a private local instance, or the cluster at hydra.launcher.ray.init.address.
# Needs the extra `ray`.
defaults:
  - override /hydra/launcher: ray

hydra:
  launcher:
    ray:
      init:
        include_dashboard: false
      remote:
        num_cpus: ${threads}
