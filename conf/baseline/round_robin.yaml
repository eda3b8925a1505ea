# Takes the sensors in turn, and gives them the channels at random.
round_robin: {}
