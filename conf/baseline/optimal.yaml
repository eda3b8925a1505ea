optimal:
  optional: false # true leaves it out where it cannot be solved
