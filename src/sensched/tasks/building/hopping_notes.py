"""Says how a hopping sequence was understood, and warns of one that defeats its purpose."""

import logging

import numpy as np

from sensched.checks import some, tell
from sensched.problem.scenario import Scenario

log = logging.getLogger(__name__)


def comment_on_hopping(scenario: Scenario) -> None:
    hops = scenario.knowledge.hops
    if hops is None:
        return
    names = [hops.names[hop] for hop in hops.sequence]
    if names != [str(entry) for entry in scenario.radio.hopping or ()]:
        tell(f"radio.hopping is read by position from 0, and so names the channels {some(names, 16)}")
    if scenario.radio.timeslots is None:
        tell(f"radio.timeslots is not given, and is taken as {hops.timeslots}, the number of channels")
    command_hops = hops.phases[:, None] + np.arange(hops.command_timeslots)
    commanded = np.unique(np.take(hops.sequence, command_hops, mode="wrap"))
    if 0 < len(commanded) < len(hops.visited):
        log.warning(
            "the commands never leave channel %s, so a fade there silences a sensor on all channels. They "
            "visit every channel if radio.timeslots and the length of radio.hopping are coprime",
            " and ".join(hops.names[channel] for channel in commanded),
        )
