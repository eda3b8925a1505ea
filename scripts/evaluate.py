"""The same as `sensched evaluate`, for debuggers and profilers."""

import sys

from sensched.commands.cli import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
