# A sensched.Extension of your own. Any further setting, such as extension.capacity=5, is passed to it by name.
defaults:
  - _self_
  - override /agent@_global_.agent: dqn_small
  - override /extension/agent@_global_.agent: ${agent}

_target_: ??? # your class, as in my_module.MyExtension
