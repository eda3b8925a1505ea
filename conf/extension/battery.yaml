# A packet takes one unit of charge, which each sensor harvests at random.
defaults:
  - own
  - _self_

_target_: sensched.extensions.battery.Battery # its class
capacity: 3 # the units that a battery holds
harvest: 0.3 # the chance to gain a unit in a slot: one number, or one for each sensor
