# What a site without a model does: round robin, keeping each last value. It needs system=recording.
last_value: {optional: false}
