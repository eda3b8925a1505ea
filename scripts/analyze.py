"""The same as `sensched analyze`, for debuggers and profilers."""

import sys

from sensched.commands.cli import main

if __name__ == "__main__":
    main(["analyze", *sys.argv[1:]])
