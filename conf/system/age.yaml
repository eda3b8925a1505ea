# Each sensor costs scale * x^power * base^x at age x, which is 1 in the slot of an arrival.
# Each of the three is one number for all sensors, or a list with one for each.
kind: age
scale: 1 # a positive factor
power: 1 # from 0 to 100
base: 1 # at least 1
sensors: null # how many; null is the length of the lists, or else 6
names: null
