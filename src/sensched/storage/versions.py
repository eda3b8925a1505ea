"""The version of each stored format, and the one way from an older version to the present one."""

from typing import Any, Literal

Kind = Literal["config", "history", "checkpoint", "scheduler", "state"]

# Scenarios and results are not listed, because their older files read as they are.
FORMATS: dict[Kind, int] = {"config": 3, "history": 3, "checkpoint": 3, "scheduler": 3, "state": 2}


def upgraded(kind: Kind, document: dict[str, Any], **context: Any) -> dict[str, Any]:
    """`document` as the present format would hold it. Its version stands under the key "format".

    A scheduler's document is its header. A gateway state's is its header with the key "arrays", and
    it needs the context `start`, the arrays of a gateway in its first slot.
    """
    if document.get("format", 1) == FORMATS[kind]:
        return document
    from sensched.compat.formats import upgrade

    return upgrade(kind, document, **context)
