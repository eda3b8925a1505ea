greedy_covariance: {}
