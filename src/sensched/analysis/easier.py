"""Problems that stand in for one on a real network: one that is the same, and one that can only be easier."""

from collections.abc import Sequence
from dataclasses import replace

from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import HANDICAPS

Problem = tuple[Knowledge, Sequence[TwoState]]


def with_losses_in_links(knowledge: Knowledge, laws: Sequence[TwoState]) -> Problem:
    """The same problem without `radio.command_loss`, where a lost command is just another lost packet.

    That is not so on bursty links, whose state it hides, nor with repeats, which one command calls together.
    """
    radio = knowledge.radio
    if not radio.command_loss or radio.repeat or not all(law.memoryless for law in laws):
        return knowledge, laws
    heard = 1 - radio.command_loss
    price = None if radio.price is None else heard * radio.price
    thinned = [TwoState(1 - heard * law.q, heard * law.q, law.round_slots) for law in laws]
    return replace(knowledge, radio=replace(radio, command_loss=0.0, price=price)), thinned


def without_handicaps(knowledge: Knowledge, laws: Sequence[TwoState]) -> Problem:
    """The problem of a gateway that decides at once, is always heard, and need not call everyone.

    It can imitate one that has these handicaps, so its lower bounds hold for that one too.
    """
    radio = knowledge.radio
    if not (radio.delay or radio.command_loss or radio.max_silence):
        return knowledge, laws
    knowledge, laws = with_losses_in_links(knowledge, laws)
    return replace(knowledge, radio=knowledge.radio.without(*HANDICAPS)), laws
