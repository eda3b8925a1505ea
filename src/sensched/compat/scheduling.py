"""Old functions of the policies."""

from sensched.problem.knowledge import Knowledge


def table_length(knowledge: Knowledge) -> int:
    return knowledge.grid.length
