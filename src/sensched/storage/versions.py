"""The version of each stored format: writing it into JSON, and the one way up from an older one."""

import json
import re
from pathlib import Path
from typing import Any, Literal

from sensched import atomic

Kind = Literal["config", "history", "checkpoint", "scheduler", "state"]

# Scenarios and results are not listed, because their older files read as they are.
FORMATS: dict[Kind, int] = {"config": 7, "history": 4, "checkpoint": 7, "scheduler": 7, "state": 7}
# These have had one format so far.
SNAPSHOT_FORMAT = 1
BEHAVIOUR_FORMAT = 1
MONITOR_FORMAT = 1
MONITOR_STATE_FORMAT = 1
TRIGGERS_FORMAT = 1

# Strings are matched too, so that the word is left alone inside them.
STRING_OR_INFINITY = re.compile(r'("(?:[^"\\]|\\.)*+")|Infinity')


def to_json(document: Any, indent: int | None = 1) -> str:
    """JSON has no word for infinity, so an overflowed cost is written 1e999, which reads back as it."""
    text = json.dumps(document, indent=indent, ensure_ascii=False, default=lambda array: array.tolist())
    return STRING_OR_INFINITY.sub(lambda match: match[1] or "1e999", text)


def write_json(path: Path, version: int, document: dict[str, Any], indent: int | None = 1) -> None:
    """Replace the file atomically. `version` goes in as its first key, `format`."""
    atomic.write_text(path, to_json({"format": version, **document}, indent) + "\n")


def upgraded(kind: Kind, document: dict[str, Any], **context: Any) -> dict[str, Any]:
    """`document` as the present format would hold it. Its version stands under the key "format".

    A scheduler's document is its header. A gateway state's is its header with the key "arrays", and
    it needs the context `start`, the arrays of a gateway in its first slot.
    """
    if document.get("format", 1) == FORMATS[kind]:
        return document
    from sensched.compat.formats import upgrade

    return upgrade(kind, document, **context)


def earlier_policies(kind: str) -> tuple[Any, ...]:
    """The classes of a kind of scheduler file that new runs do not write. The first one loads it."""
    from sensched.compat.formats import EARLIER_POLICIES

    return EARLIER_POLICIES.get(kind, ())


def earlier_agent() -> Any:
    """The class with which a run goes on whose config says `agent.earlier`."""
    from sensched.compat.formats import earlier_matching_agent

    return earlier_matching_agent()
