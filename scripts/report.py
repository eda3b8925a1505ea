"""The same as `sensched report`, for debuggers and profilers."""

import sys

from sensched.commands.cli import main

if __name__ == "__main__":
    main(["report", *sys.argv[1:]])
