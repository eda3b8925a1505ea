# The sensor that has waited longest takes its best free channel. Made for links and surveys.
longest_wait: {optional: false} # optional: true runs it only on the problems that it was made for
