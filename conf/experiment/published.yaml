# @package _global_
# Cases with published results: costs of age, three control loops, and a budget.
defaults:
  - override /system: frozen
  - override /channel: frozen
  - override /baseline: [index, optimal, periodic]

lengths: {three_loops: [3, 4, 5, 6, 7]}
baseline:
  optimal:
    optional: true
  periodic:
    length: ${oc.select:lengths.${system.name},null}

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.name: age_a1,age_a2,age_d1,age_d2,age_e1,age_f1,three_loops,budget_walk
