"""The line that says where the numbers of a table or a figure come from."""

from collections.abc import Iterable

from sensched.checks import counted

# The rows of a table with more scenarios name them.
MOST_SCENARIOS = 3


def provenance(scenarios: Iterable[str | None], versions: Iterable[str | None]) -> str:
    """Such as "Scenario: set_04. Made by sensched 0.3.0." None stands for what an old file does not say."""
    names = [name for name in dict.fromkeys(scenarios) if name]
    made_by = " and ".join(sorted({version or "0.2.0 or earlier" for version in versions}))
    if not names:
        return f"Made by sensched {made_by}."
    if len(names) == 1:
        return f"Scenario: {names[0]}. Made by sensched {made_by}."
    listing = "; ".join(names[:MOST_SCENARIOS])
    if len(names) > MOST_SCENARIOS:
        listing += f"; and {counted(len(names) - MOST_SCENARIOS, 'other')}"
    return f"Scenarios: {listing}. Made by sensched {made_by}."
