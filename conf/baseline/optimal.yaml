# The exact optimum, for small problems. It knows the channels' statistics.
optimal:
  optional: false # true leaves it out where it cannot be solved
