"""Where these names were in the first release."""

from sensched.moved import moved

__getattr__ = moved(
    **dict.fromkeys(
        ("Config", "MAX_DRAWS", "build_processes", "build_scenario", "generators", "warn_if_unstable"),
        "tasks.scenarios",
    ),
    build_channels="channels",
    read_links="channels.trace",
    DEFAULT_CHANNELS="channels.settings",
)
