# Each sensor costs the slots for which the gateway has held the wrong one of two values.
defaults:
  - own
  - _self_

_target_: sensched.extensions.incorrect_information.IncorrectInformation # its class
flip: null # each source's chance to flip in a slot; null runs evenly from 0.1 to 0.3
longest: 20 # the count of slots stops here
