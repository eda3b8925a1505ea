# Minimises the cost of the coming slot alone. Made for raw measurements.
myopic: {optional: false}
