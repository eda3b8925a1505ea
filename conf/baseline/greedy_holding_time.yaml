# Takes the sensors that have waited longest, and gives them the channels at random.
greedy_holding_time: {}
