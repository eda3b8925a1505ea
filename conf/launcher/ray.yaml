# @package _global_
# Jobs on Ray: a private local instance, or the cluster at hydra.launcher.ray.init.address.
# Needs the extra `ray`.
defaults:
  - override /hydra/launcher: ray

hydra:
  launcher:
    ray:
      init:
        include_dashboard: false # whether a local Ray starts its web page
        object_store_memory: null # Ray refuses a size when it joins a cluster
      remote:
        num_cpus: ${threads} # the cores that each job asks for
