"""What each analysis assumes, and the one check that refuses it where that does not hold.

A variant is a way in which a problem departs from the paper's. Each analysis lists the variants that it
handles, and is refused on all others. So a new variant gets no figure until an analysis has learned it.
The last three functions restate a problem with fewer variants, so that more analyses apply to it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import HANDICAPS, Radio

NO_LAW = "channels without a two-state law"
LINKS = "a link for each sensor"
ROUNDS = "a law that changes from round to round"
RAW = "raw measurements"
SHARED_PROCESSES = "several sensors on one process"
EXTENSION = "an extension"
OWN_RADIO = "a subclass of Radio"
# Every setting of the radio is a variant, named as in the config.
PRICE = "radio.price"
BUDGET = "radio.budget"
REPEAT = "radio.repeat"
DELAY = "radio.delay"
COMMAND_LOSS = "radio.command_loss"
MAX_SILENCE = "radio.max_silence"
OWN_CODE = {EXTENSION, OWN_RADIO}
COMMAND_RULES = {DELAY, COMMAND_LOSS, MAX_SILENCE}
HOPPING = {"radio.hopping", "radio.timeslots", "radio.command_timeslots"}


def variants(knowledge: Knowledge, laws: Sequence[TwoState]) -> list[str]:
    """The variants of a problem whose channels have these `Channels.laws()`. The paper's has none."""
    present = {
        EXTENSION: knowledge.extension is not None,
        OWN_RADIO: _has_own_rules(type(knowledge.radio)),
        NO_LAW: not laws,
        LINKS: any(not law.shared for law in laws),
        ROUNDS: any(law.round_slots is not None for law in laws),
        RAW: knowledge.raw,
        SHARED_PROCESSES: not knowledge.one_sensor_each,
    }
    return [variant for variant in present if present[variant]] + _radio_variants(knowledge.radio)


def _has_own_rules(kind: type[Radio]) -> bool:
    """Whether it replaces any of Radio's methods or properties. Its settings are variants by themselves."""
    settings = {setting.name for setting in fields(Radio)}
    members = [name for name in vars(Radio) if not name.startswith("__") and name not in settings]
    return any(getattr(kind, name) is not getattr(Radio, name) for name in members)


def _radio_variants(radio: Radio) -> list[str]:
    """They are read off the radio's fields, so that a new setting cannot be forgotten here."""
    defaults: dict[str, Any] = {setting.name: setting.default for setting in fields(radio)}
    changed = [name for name in defaults if not np.array_equal(getattr(radio, name), defaults[name])]
    return [f"radio.{name}" for name in changed]


@dataclass(frozen=True)
class Assumptions:
    """An analysis assumes that a problem has no variants but those that it `handles`.

    Attributes:
        name: what a message calls the analysis.
        handles: the variants on which its answers are right.
        reasons: what to say of some of the others, in place of "NAME does not cover VARIANT".
    """

    name: str
    handles: set[str]
    reasons: Mapping[str, str] = field(default_factory=dict)

    def refusal(self, knowledge: Knowledge, laws: Sequence[TwoState]) -> str | None:
        """Why the analysis does not apply to a problem, or None if it does."""
        for variant in variants(knowledge, laws):
            if variant not in self.handles:
                return self.reasons.get(variant, f"{self.name} does not cover {variant}")
        return None

    def hold(self, knowledge: Knowledge, laws: Sequence[TwoState]) -> bool:
        """Whether the analysis applies."""
        return self.refusal(knowledge, laws) is None

    def check(self, knowledge: Knowledge, laws: Sequence[TwoState]) -> None:
        """Raise an InputError with the reason, unless the analysis applies."""
        refusal = self.refusal(knowledge, laws)
        if refusal:
            raise InputError(refusal)


STABILITY = Assumptions(
    "the stability test",
    handles={LINKS, ROUNDS, RAW, PRICE, BUDGET, REPEAT, *COMMAND_RULES},
    # It follows "Stability tests and lower bounds do not apply:".
    reasons={
        NO_LAW: "they need two-state channels or links",
        **{one: f"they do not cover {one}" for one in ("radio.hopping", OWN_RADIO)},
    },
)
BLACKOUT_TEST = replace(STABILITY, handles=STABILITY.handles | {SHARED_PROCESSES})
PAPER_CONDITION = Assumptions("the paper's stability condition", handles={ROUNDS, PRICE, REPEAT})
OPTIMUM = Assumptions(
    "the exact optimum",
    handles={LINKS, ROUNDS, PRICE, REPEAT, DELAY},
    reasons={
        NO_LAW: "the exact optimum applies only to Gilbert-Elliott and Bernoulli channels or links",
        RAW: "raw measurements have no exact optimum: their states are covariances, without number",
        BUDGET: "the exact optimum does not cover a budget",
        COMMAND_LOSS: "the exact optimum covers lost commands only on links without bursts or repeats",
    },
)
TABULAR_OPTIMUM = replace(OPTIMUM, handles={EXTENSION, NO_LAW, LINKS, PRICE, REPEAT})
RELAXATION = Assumptions("the relaxation", handles={LINKS, ROUNDS, RAW, PRICE, BUDGET, REPEAT})
HISTORY_BOUND = Assumptions("the bound from recent outcomes", handles={LINKS, RAW, PRICE, BUDGET, REPEAT})
JOINT_HISTORY_BOUND = Assumptions(
    "the bound from recent outcomes", handles={SHARED_PROCESSES, LINKS, RAW, PRICE, BUDGET, REPEAT}
)
BASELINE_COST = Assumptions("the exact cost of a baseline", handles={LINKS, RAW, PRICE, REPEAT, DELAY})
# It asks the channels for Markov chains of any size, and not for a two-state law.
SCHEDULE_COST = Assumptions(
    "the exact cost of a periodic schedule",
    handles={NO_LAW, LINKS, ROUNDS, RAW, PRICE, BUDGET, REPEAT, *HOPPING},
)
# It claims nothing of the schedule that it finds, so it may leave the user's code out.
SCHEDULE_SEARCH = Assumptions(
    "the search for a periodic schedule",
    handles=SCHEDULE_COST.handles | {SHARED_PROCESSES, *COMMAND_RULES, *OWN_CODE},
)
LINK_STATISTICS = Assumptions(
    "the description of links",
    handles={NO_LAW, SHARED_PROCESSES, RAW, PRICE, BUDGET, REPEAT, *COMMAND_RULES, *HOPPING, *OWN_CODE},
)


def without_own_code(knowledge: Knowledge) -> Knowledge:
    """Another problem: the one without the extension, and with only the settings of the radio."""
    if knowledge.extension is None and type(knowledge.radio) is Radio:
        return knowledge
    settings = {setting.name: getattr(knowledge.radio, setting.name) for setting in fields(Radio)}
    return replace(knowledge, radio=Radio(**settings), extension=None)


def with_losses_in_links(
    knowledge: Knowledge, laws: Sequence[TwoState]
) -> tuple[Knowledge, Sequence[TwoState]]:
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


def without_handicaps(knowledge: Knowledge, laws: Sequence[TwoState]) -> tuple[Knowledge, Sequence[TwoState]]:
    """The problem of a gateway that decides at once, is always heard, and need not call everyone.

    It can imitate one that has these handicaps, so its lower bounds hold for that one too.
    """
    radio = knowledge.radio
    if not (radio.delay or radio.command_loss or radio.max_silence):
        return knowledge, laws
    knowledge, laws = with_losses_in_links(knowledge, laws)
    return replace(knowledge, radio=knowledge.radio.without(*HANDICAPS)), laws
