# Takes the sensors whose cost is highest, and gives them the channels at random.
greedy_covariance: {}
