"""The command line. The only package that imports Hydra."""

from sensched import compat

compat.keep_old_names(__name__)
