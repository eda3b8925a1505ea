# The policy sees each sensor's real error, and the cost is measured on it.
defaults:
  - own
  - _self_

_target_: sensched.extensions.real_errors.RealErrors # its class
