"""Tables, figures and pages."""

from sensched import compat

compat.keep_old_names(__name__)
