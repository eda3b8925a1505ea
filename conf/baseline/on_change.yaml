# Sensors that send when their reading has changed, with the agent's traffic. It needs system=recording.
on_change: {optional: false} # optional: true runs it only on the problems that it was made for
