"""The exact optimum of a small problem."""

from sensched import compat

compat.keep_old_names(__name__)
