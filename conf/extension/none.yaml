# The problem as it is.
{}
