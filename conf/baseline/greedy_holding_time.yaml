greedy_holding_time: {}
