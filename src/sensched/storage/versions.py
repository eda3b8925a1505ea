"""The version of each stored format, and the one way from an older version to the present one."""

from typing import Any, Literal

Kind = Literal["config", "history", "checkpoint", "scheduler", "state"]

# Scenarios and results are not listed, because their older files read as they are.
FORMATS: dict[Kind, int] = {"config": 7, "history": 4, "checkpoint": 7, "scheduler": 7, "state": 7}
# These have had one format so far.
SNAPSHOT_FORMAT = 1
BEHAVIOUR_FORMAT = 1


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
