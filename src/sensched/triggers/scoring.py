"""Scores triggers and estimators on the scored part of a recording.

Shapes use T scored slots, R replays with new luck on the link, and N sensors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.evaluation import Plan
from sensched.analysis.scoring.replay import WARMUP, SensorWeights
from sensched.analysis.scoring.results import Estimate, stretch_means
from sensched.checks import InputError
from sensched.problem.sources.recording import Recording
from sensched.triggers.estimator import Method
from sensched.triggers.listener import SiteModel
from sensched.triggers.replays import arrivals, last_values, replay
from sensched.triggers.rule import RetryingLink, Triggers, in_turn

# A replay's work grows with T x R x N^2, and unless told otherwise the scored part gets about so much.
WORK = 5_000_000
MOST_REPLAYS = 32
# The limit on T x R x N, which bounds the memory.
MOST_ENTRIES = 20_000_000


class Played(NamedTuple):
    """One way to estimate, on the scored part. The arrays are (T, R, N), in the sensors' own units.

    Attributes:
        errors: each estimate minus the reading. NaN where there is no reading.
        heard: whether that reading arrived.
        half_widths: of the 95% intervals, if it gives any.
        packets: (N,), each sensor's tries in a slot.
    """

    errors: np.ndarray
    heard: np.ndarray
    half_widths: np.ndarray | None
    packets: np.ndarray


@dataclass(frozen=True, eq=False)
class Bench:
    """Plays a recording's scored part over a link. All that it plays meets the same luck."""

    recording: Recording
    link: RetryingLink
    plan: Plan

    def __post_init__(self) -> None:
        if (
            self.plan.slots is not None
            and self.replays > 1
            and self.replays * self.scored.size > MOST_ENTRIES
        ):
            most = MOST_ENTRIES // self.recording.sensor_count
            raise InputError(f"evaluation.slots may be at most {most:,} for these sensors")

    @property
    def scored(self) -> np.ndarray:
        """(T, N): the readings that are scored."""
        return self.recording.values[self.recording.split :]

    @cached_property
    def replays(self) -> int:
        slots, sensors = self.scored.shape
        if self.plan.slots is not None:
            return -(-self.plan.slots // slots)
        return int(np.clip(WORK // (slots * sensors**2), 1, MOST_REPLAYS))

    def keeping_last(self, triggers: Triggers) -> Played:
        """A gateway that keeps the last value of sensors that report on change."""
        return self._keeping_last(triggers.reports(self.recording.values))

    def expected_keeping_last(self, triggers: Triggers) -> float:
        """The cost of `keeping_last` on average over all luck, in closed form."""
        from scipy.signal import lfilter

        recording, loss = self.recording, self.link.loss
        sent = triggers.reports(recording.values)
        squares = []
        for readings, own in zip((recording.values - recording.offsets).T, sent.T):
            # The mean and the mean square of the gateway's value after each report. At first it is zero.
            reported = np.append(0, readings[own])
            mean, square = lfilter([1 - loss], [1, -loss], [reported, reported**2])[:, own.cumsum()]
            errors = readings**2 - 2 * readings * mean + square
            squares.append(np.nan_to_num(errors[recording.split :]).mean())
        return float(SensorWeights.of(self.scored, recording.scales).weights @ squares)

    def in_turn(self, packets: float) -> Played:
        """The same for sensors that report at fixed intervals, with so many `packets` in a slot."""
        rate = packets / self.link.packets
        return self._keeping_last(
            in_turn(self.recording.values, rate / np.isfinite(self.scored).sum(1).mean())
        )

    def estimating(
        self,
        site: SiteModel,
        triggers: Triggers,
        methods: Mapping[str, Method],
        others: Sequence[Triggers] = (),
        progress: Progress = silent,
    ) -> tuple[dict[str, Played], list[Played]]:
        """Each of the `methods` under `triggers`, and the first in one replay of each of the `others`."""
        values = self.recording.values
        by_rollout = [triggers] * self.replays + list(others)
        sent = [one.reports(values) for one in (triggers, *others)]
        heard = np.hstack([self._heard(sent[0], self.replays), *(self._heard(own, 1) for own in sent[1:])])
        values = np.broadcast_to(values[self._start :, None], heard.shape)
        found = np.empty((len(methods), 2, len(self.scored), *heard.shape[1:]), np.float32)
        slots = replay(site, by_rollout, values, heard)
        for slot, (readings, evidence) in enumerate(zip(values, slots), -self._warmup):
            if slot >= 0:
                for own, method in zip(found, methods.values()):
                    estimates, half_widths = method(evidence)
                    own[:, slot] = estimates - readings, half_widths
            if slot % 256 == 0:
                progress("scoring", slot / len(self.scored))

        def played(own: np.ndarray, rollouts: slice, reports: np.ndarray) -> Played:
            errors, half_widths = own[:, :, rollouts]
            return Played(errors, heard[self._warmup :, rollouts], half_widths, self._packets(reports))

        main = {name: played(own, slice(self.replays), sent[0]) for name, own in zip(methods, found)}
        rest = [played(found[0], slice(at, at + 1), own) for at, own in enumerate(sent[1:], self.replays)]
        return main, rest

    def estimate(self, played: Played) -> Estimate:
        """Its cost, which is that of any policy on a recording."""
        weights = SensorWeights.of(self.scored, self.recording.scales)
        squares = np.nan_to_num(played.errors.astype(float) ** 2).mean(1)
        costs = squares @ weights.weights
        return Estimate(
            mean=float(costs.mean()),
            batches=stretch_means(costs),
            slots=played.errors[..., 0].size,
            rare_bursts=False,
            transmissions=float(played.packets.sum()),
            sensor_errors=weights.errors(squares.mean(0)),
        )

    @property
    def _warmup(self) -> int:
        return min(2 * WARMUP if self.plan.warmup is None else self.plan.warmup, self.recording.split)

    @property
    def _start(self) -> int:
        return self.recording.split - self._warmup

    def _heard(self, sent: np.ndarray, replays: int) -> np.ndarray:
        """From the warm-up's first slot on."""
        rng = np.random.default_rng(self.plan.seed)
        heard = arrivals(np.repeat(sent[None, self._start :], replays, 0), self.link, rng)
        return heard.swapaxes(0, 1)

    def _packets(self, sent: np.ndarray) -> np.ndarray:
        return sent[self.recording.split :].mean(0) * self.link.packets

    def _keeping_last(self, sent: np.ndarray) -> Played:
        heard = self._heard(sent, self.replays)
        values = self.recording.values[self._start :, None]
        errors = (last_values(values, heard, self.recording.offsets) - values)[self._warmup :]
        return Played(errors, heard[self._warmup :], None, self._packets(sent))
