"""The work as a library: training, scoring and analysis. The command line calls it."""
