optimal: {}
