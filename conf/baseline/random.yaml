# Draws the sensors and their channels at random.
random: {}
