"""The same as `sensched train`, for debuggers and profilers."""

import sys

from sensched.commands.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
