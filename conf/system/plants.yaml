# Published plants. The others are chemical_plant, ammonia_reactor and l1011_aircraft.
kind: plants
names: [batch_reactor, quadruple_tank, cart_pendulum, aircraft_pitch, stirred_tank_reactor, satellite] # the plants to take
weights: null
# file.yaml explains these.
cost: null
B: null
Q: null
R: null
sends: null
split: null
