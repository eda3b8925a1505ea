# @package _global_
# Five reported quality levels. For worse ones, add channel=fading_harsh.
defaults:
  - override /channel: fading

system:
  sensors: 40
channel:
  count: 20
