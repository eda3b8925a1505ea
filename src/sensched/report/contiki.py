"""A TSCH schedule as a C file for Contiki-NG."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from string import Template
from typing import Any

# The channels of IEEE 802.15.4 at 2.4 GHz.
RADIO_CHANNELS = range(11, 27)
UNSURE_CHANNELS = """
 *
 * The sequence holds the numbers that sensched has for the channels. Replace each by its radio channel."""


def contiki_source(schedule: Mapping[str, Any], nodes: Sequence[int | str], hops: Sequence[int]) -> str:
    """The text of tsch_schedule.c.

    Args:
        schedule: the contents of tsch.json.
        nodes: each sensor's id in it.
        hops: the positions of the sequence's channels, which stand in for names that are not numbers.
    """
    sequence = schedule["hopping_sequence"]
    if not all(isinstance(channel, int) and channel < 256 for channel in sequence):
        sequence = hops
    sensor_of = {node: sensor for sensor, node in enumerate(nodes)}
    cells = [
        (cell["timeslot"], cell["channel_offset"], sensor_of[cell["node"]]) for cell in schedule["cells"]
    ]
    senders = [sensor for *_, sensor in cells]
    template = Template(files(__package__).joinpath("tsch_schedule.c.in").read_text(encoding="utf-8"))
    return template.substitute(
        sequence=", ".join(map(str, sequence)),
        on_channels="" if all(channel in RADIO_CHANNELS for channel in sequence) else UNSURE_CHANNELS,
        gateway_links=len(cells) + 1,
        sensor_links=max(map(senders.count, set(senders))) + 1,
        timeslots=schedule["timeslots_per_slot"],
        length=schedule["slotframe_length"],
        sensors=len(nodes),
        nodes="\n".join(f"  {c_string(str(node))}," for node in nodes),
        cells="\n".join(f"  {{ {timeslot}, {offset}, {sensor} }}," for timeslot, offset, sensor in cells),
    )


def c_string(text: str) -> str:
    """A C string literal with the UTF-8 bytes of `text`. All but plain characters are written in octal."""
    pieces = [
        chr(byte) if byte < 128 and (chr(byte).isalnum() or chr(byte) in " .:-_") else f"\\{byte:03o}"
        for byte in text.encode(errors="replace")
    ]
    return '"' + "".join(pieces) + '"'
