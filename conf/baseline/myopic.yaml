# Minimises the cost of the coming slot alone. Made for raw measurements.
myopic: {optional: false} # optional: true runs it only on the problems that it was made for
