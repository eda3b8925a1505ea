"""Plays recorded readings through triggers and a lossy link. Shapes use T slots, R rollouts and N sensors."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sensched.problem.robust_estimator import ReadingLimits
from sensched.problem.sources.autoregression import fit_independent, fit_joint, usable_pairs
from sensched.problem.sources.recording import Recording
from sensched.problem.sources.shared import SharedProcess
from sensched.triggers.listener import Evidence, ReportListener, SiteModel
from sensched.triggers.rule import RetryingLink, Triggers

# Training replays stretches of at most so many slots, side by side.
STRETCH_SLOTS = 700
MOST_STRETCHES = 6
HELD_OUT = 0.15
# A replay's work grows with T x R x N^2. Each half of the training part gets about so much.
TRAINING_WORK = 8_000_000
# A half with fewer pairs of rows than this gives no model of its own.
FEWEST_PAIRS = 20


class Examples(NamedTuple):
    """What the estimator learns from: K readings that did not arrive in their slot.

    Attributes:
        features: (K, FEATURES).
        offsets: (K,), each reading minus the last one that arrived, in units of delta.
        deltas: (K,), in the sensor's own units.
        sensors: (K,), whose reading it is.
        choices: (K,), which of the triggers was in use.
        held_out: (K,), whether it is from the end of its stretch, and so for validation alone.
        surprises: (reports,), those of the reports that did arrive.
        readings: (N,), how many each sensor had under each of the triggers, with those that arrived.
    """

    features: np.ndarray
    offsets: np.ndarray
    deltas: np.ndarray
    sensors: np.ndarray
    choices: np.ndarray
    held_out: np.ndarray
    surprises: np.ndarray
    readings: np.ndarray


def replay(
    site: SiteModel, triggers: Sequence[Triggers], values: np.ndarray, heard: np.ndarray
) -> Iterator[Evidence]:
    """The evidence after each slot. Each rollout has its `triggers`; `values` and `heard` are (T, R, N)."""
    deltas, heartbeats = (np.array(own) for own in zip(*((one.deltas, one.heartbeats) for one in triggers)))
    listener = ReportListener(site, Triggers(deltas, heartbeats), len(triggers))
    return map(listener.step, values, heard)


def arrivals(sent: np.ndarray, link: RetryingLink, rng: np.random.Generator) -> np.ndarray:
    """Which of the reports that are `sent` arrive."""
    return sent & (rng.random(sent.shape) >= link.loss)


def last_values(values: np.ndarray, heard: np.ndarray, first: np.ndarray) -> np.ndarray:
    """(T, R, N): the last of the `values` (T, R or 1, N) that was `heard`, or `first` (N,) before any."""
    slots = np.arange(len(heard), dtype=np.int32)[:, None, None]
    latest = np.maximum.accumulate(np.where(heard, slots, -1))
    return np.where(latest < 0, first, np.take_along_axis(values, latest, 0))


def training_examples(
    recording: Recording, choices: Sequence[Triggers], link: RetryingLink, rng: np.random.Generator
) -> Examples:
    """From replays of each half of the training part, under each of the `choices` of triggers.

    Each half is filtered with a model of the other. A model looks too good on its own rows, and the
    estimator would learn to trust it too much.
    """
    halves = np.array_split(recording.training, 2)
    limits = ReadingLimits.of(recording.training)
    found = [
        _examples_of(own, SiteModel(_model_of(other, recording), limits, link.loss), choices, link, rng)
        for own, other in (halves, halves[::-1])
    ]
    *columns, readings = zip(*found)
    return Examples._make([*map(np.concatenate, columns), sum(readings)])


def _model_of(values: np.ndarray, recording: Recording) -> SharedProcess:
    """Of the same kind as the recording's own."""
    if len(usable_pairs(values)) < FEWEST_PAIRS:
        return recording.model
    is_joint = np.count_nonzero(recording.W) > len(recording.W)
    fit = fit_joint if is_joint else fit_independent
    A, W = fit((values - recording.offsets) / recording.scales)
    return SharedProcess(A, W, recording.sensors)


def _examples_of(
    part: np.ndarray,
    site: SiteModel,
    choices: Sequence[Triggers],
    link: RetryingLink,
    rng: np.random.Generator,
) -> Examples:
    slots = _stretches(len(part), part.shape[1], len(choices))
    stretches = slots.shape[1]
    values = np.tile(part[slots], (1, len(choices), 1))
    sent = np.hstack([np.stack([one.reports(part[own]) for own in slots.T], 1) for one in choices])
    heard = arrivals(sent, link, rng)
    triggers = [one for one in choices for _ in range(stretches)]
    found = []
    for slot, (own, evidence) in enumerate(zip(values, replay(site, triggers, values, heard))):
        wanted = np.isfinite(own) & np.isnan(evidence.held) & ~evidence.is_stale
        rollouts, sensors = np.nonzero(wanted)
        deltas = evidence.deltas[wanted]
        offsets = (own - evidence.last)[wanted] / deltas
        surprises = evidence.surprises[np.isfinite(evidence.surprises)]
        held_out = np.full(len(sensors), slot >= (1 - HELD_OUT) * len(values))
        choice = rollouts // stretches
        found.append((evidence.features[wanted], offsets, deltas, sensors, choice, held_out, surprises))
    readings = np.isfinite(part[slots]).sum((0, 1))
    return Examples._make([*map(np.concatenate, zip(*found)), readings])


def _stretches(slots: int, sensors: int, choices: int) -> np.ndarray:
    """(T, stretches): the slots of each, which are spread evenly over a part of so many `slots`."""
    length = min(slots, STRETCH_SLOTS)
    affordable = TRAINING_WORK // (length * choices * sensors**2)
    count = int(np.clip(affordable, 1, min(MOST_STRETCHES, 2 * math.ceil(slots / length))))
    starts = (np.arange(count) + 0.5) / count * (slots - length)
    return np.arange(length)[:, None] + starts.astype(int)
