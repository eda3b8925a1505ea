"""Builds an extension and tries it, before any work is done with it."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from inspect import signature
from numbers import Number
from typing import Any

import numpy as np

from sensched.checks import InputError, call, flag, nearest, whole
from sensched.problem.action import calls_of
from sensched.problem.extension.protocol import AbsentExtension, Extension, writes
from sensched.problem.knowledge import Knowledge
from sensched.problem.parts.extension import ExtensionPart
from sensched.problem.parts.protocol import Outcome, State, rows_of
from sensched.problem.radio import IDLE, Radio

log = logging.getLogger(__name__)

MEMBERS = ("start", "delivery", "advance", "cost", "noise", "choices", "replaces_cost", "idles", "hidden")
# What Gymnasium and others call them.
OTHER_NAMES = {"reset": "start", "step": "advance", "update": "advance", "reward": "cost"}
TRIED_SLOTS = 30
TRIED_ROLLOUTS = 7

Played = dict[str, State]
"""By method, the arrays that it gave in one slot."""


def extended(knowledge: Knowledge, factory: Any) -> Knowledge:
    """`knowledge` with the extension that `factory` builds."""
    _refuse_other_variants(knowledge)
    # A file keeps a class's name and a partial's settings. Of any other function it could keep nothing.
    is_partial = isinstance(factory, partial) and not factory.args
    kind, settings = (factory.func, factory.keywords) if is_partial else (factory, {})
    if not isinstance(kind, type) or not issubclass(kind, Extension):
        raise InputError(
            "extension must be a subclass of sensched.Extension, or a functools.partial of one with "
            f"its settings by name, not {factory!r:.80}"
        )
    first = next(iter(signature(kind).parameters.values()), None)
    if first is None or (first.default is not first.empty and first.name != "knowledge"):
        raise InputError(f"{kind.__name__}.__init__ must take the problem's knowledge first")
    extension = call("extension", kind, knowledge, **settings)
    _check_attributes(extension)
    radio = knowledge.radio
    if extension.idles and not radio.idles:
        # That is how a radio allows idle channels.
        radio = replace(radio, price=0)
    return replace(knowledge, radio=radio, extension=extension)


def check_methods(knowledge: Knowledge) -> None:
    """Play some slots at random, and refuse an extension whose methods break their rules."""
    if isinstance(knowledge.extension, AbsentExtension):
        return
    part = knowledge.extension_part
    for name in set(part.extension.hidden) - part.shapes.keys():
        part.refuse("hidden", f"names {name}, which start does not give")
    # With as many rollouts as sensors, swapped axes would pass.
    rollouts = TRIED_ROLLOUTS + (knowledge.sensors == TRIED_ROLLOUTS)
    rng = np.random.default_rng(0)
    state = part.start(rollouts)
    if not _are_same(state, part.start(rollouts)):
        part.refuse("start", "gives another state each time: start alike, and let `noise` bring the chance")
    before = _numbers_in(part.extension)
    for _ in range(TRIED_SLOTS):
        state = _try_slot(part, state, knowledge.random_action(rng, rollouts), rng)
    after = _numbers_in(part.extension)
    for name in before:
        if before[name] != after.get(name):
            log.warning(
                "%s changes self.%s as it runs; results hold only if all memory is in its state",
                part.name,
                name,
            )


def _refuse_other_variants(knowledge: Knowledge) -> None:
    """Under these, a call is not simply one packet that a sensor sends at once about its own process."""
    radio = knowledge.radio
    present = {
        **{f"radio.{name}": True for name in radio.network},
        "radio.repeat": radio.repeat,
        "a subclass of Radio": type(radio) is not Radio,
        "several sensors on one process": not knowledge.one_sensor_each,
    }
    for variant in filter(present.get, present):
        raise InputError(f"an extension does not go with {variant}")


def _check_attributes(extension: Extension) -> None:
    name = type(extension).__name__
    for member in ("idles", "replaces_cost"):
        flag(f"{name}.{member}", getattr(extension, member))
    for member in ("noise", "choices"):
        given = getattr(extension, member)
        if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
            raise InputError(f"{name}.{member} must be a dictionary by name, not {given!r:.60}")
    for choice, count in extension.choices.items():
        whole(f"{name}.choices[{choice!r}]", count)
    if isinstance(extension.hidden, str) or not isinstance(extension.hidden, Collection):
        raise InputError(f"{name}.hidden must be a list of names, not {extension.hidden!r:.60}")
    if extension.replaces_cost and not writes(extension, "cost") and type(extension) is not AbsentExtension:
        raise InputError(f"{name}.replaces_cost is true, but there is no method cost")
    _warn_of_misspelling(extension)


def _warn_of_misspelling(extension: Extension) -> None:
    """Every member is optional, so a misspelt one would be left out in silence."""
    unwritten = [member for member in MEMBERS if not writes(extension, member)]
    for own in set(dir(extension)) - set(dir(Extension)):
        member = None if own.startswith("_") else nearest(OTHER_NAMES.get(own, own), unwritten)
        if member and callable(getattr(extension, own)) == callable(getattr(Extension, member)):
            log.warning(
                "sensched does not read %s.%s; did you mean %s?", type(extension).__name__, own, member
            )


def _numbers_in(extension: Extension) -> dict[str, bytes]:
    own = vars(extension).items()
    return {
        name: np.asarray(value).tobytes() for name, value in own if isinstance(value, Number | np.ndarray)
    }


def _try_slot(part: ExtensionPart, state: State, action: Any, rng: np.random.Generator) -> State:
    """Play one slot three times: as it is, once more, and for one rollout alone. Returns the next state."""
    noise = part.draw(len(action), rng)
    luck = rng.random(calls_of(action).shape)
    played = _play(part, state, action, noise, luck)
    for method, arrays in _play(part, state, action, noise, luck).items():
        if not _are_same(played[method], arrays):
            part.refuse(method, "is not repeatable: take chance from `noise`, and keep memory in the state")
    row = [rng.integers(len(action))]
    for method, arrays in _play(
        part, rows_of(state, row), action[row], rows_of(noise, row), luck[row]
    ).items():
        if not _are_same(rows_of(played[method], row), arrays):
            part.refuse(method, "mixes the rollouts: each row must follow from that row alone")
    return played["advance"]


def _play(part: ExtensionPart, state: State, action: Any, noise: State, luck: np.ndarray) -> Played:
    calls = calls_of(action)
    slot = part.slot(action, noise)
    factors = part.delivery(state, slot)
    arrived = (calls != IDLE) & (luck < np.take_along_axis(factors, calls, 1) / 2)
    outcome = part.told(Outcome.acknowledged(calls, arrived), slot)
    later = part.advance(state, outcome)
    costs = part.add_cost(np.zeros(()), later, outcome)
    return {"delivery": {"factors": factors}, "advance": later, "cost": {"costs": costs}}


def _are_same(first: State, second: State) -> bool:
    """Up to rounding, which may differ with the number of rollouts."""
    return all(
        np.allclose(
            array, second[name], rtol=1e-5, atol=1e-9 * np.abs(array[np.isfinite(array)]).max(initial=0)
        )
        for name, array in first.items()
    )
