# What a site without a model does: round robin, keeping each last value. It needs system=recording.
last_value: {optional: false} # optional: true runs it only on the problems that it was made for
