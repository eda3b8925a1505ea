"""The work as a library: training, scoring and analysis. The command line calls it."""

from sensched import compat

compat.keep_old_names(__name__)
