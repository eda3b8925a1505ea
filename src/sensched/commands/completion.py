"""Reads what a shell asks for when the user presses Tab.

`sensched -sc install=bash` prints a script for the shell. At each Tab, that script runs
`sensched -sc query=bash`, with the typed line in the environment, and offers the words that it prints.
"""

import os

FLAGS = ("-sc", "--shell-completion")
SWEEP_FLAGS = ("-m", "--multirun")
LINE = "COMP_LINE"
CURSOR = "COMP_POINT"


def is_asked_for(arguments: list[str]) -> bool:
    """Whether the arguments install, remove or query the completion."""
    return any(argument in FLAGS for argument in arguments)


def is_query(arguments: list[str]) -> bool:
    return any(argument.startswith("query=") for argument in arguments)


def typed_settings() -> str | None:
    """What stands between the command and the cursor, or None while the command itself is being typed."""
    line = os.environ.get(LINE, "")
    cursor = int(os.environ.get(CURSOR) or len(line))
    line = line[:cursor]
    words = line.split()
    if line.endswith(" "):
        words.append("")
    after_command = words[2:]
    if not after_command:
        return None
    # Hydra would print its usage for a flag that is half typed.
    return " ".join(word for word in after_command if word in SWEEP_FLAGS or not word.startswith("-"))
