round_robin: {}
