# Weighs each error by what it costs in all later slots too. Made for sensors that share a process.
cost_to_go: {optional: false} # optional: true runs it only on the problems that it was made for
