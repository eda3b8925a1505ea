"""A policy's score, averaged over several runs."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from sensched.analysis.scoring.evaluation import half_width
from sensched.analysis.scoring.results import Score, gap

Replicas = Sequence[Sequence[Score]]
"""For each trained scheduler, its score on each set of channel outcomes. A baseline is one replica."""

ENERGY_FIELDS = ("error", "energy", "transmissions")


@dataclass(frozen=True)
class MeanScore:
    """The mean over seeds. `Score` explains the attributes that are not listed.

    Attributes:
        half_width: of the 95% interval, which adds the seeds' spread to the sampling error of evaluating.
        lower_bound: the best that any run of the case found.
        diverges, rare_bursts, drifts: whether that holds in any run.
        error, energy, transmissions: None unless every run counted its transmissions.
    """

    average_cost: float
    half_width: float
    excess: float | None
    lower_bound: float | None
    gap: float | None
    diverges: bool
    rare_bursts: bool
    exact_cost: float | None
    error: float | None = None
    energy: float | None = None
    transmissions: float | None = None
    drifts: bool = False
    predicted_cost: float | None = None
    sensor_errors: list[float | None] | None = None

    @classmethod
    def of(cls, replicas: Replicas, outcome_sets: int, floor: float | None, bound: float | None) -> Self:
        """Average `replicas`, which were scored on `outcome_sets` independent sets of outcomes in all."""
        scores = [score for replica in replicas for score in replica]
        exact = next((score.exact_cost for score in scores if score.exact_cost is not None), None)
        cost = _mean(replicas, "average_cost") if exact is None else exact
        diverges = any(score.diverges for score in scores)
        energy = {}
        if all(score.energy is not None for score in scores):
            energy = {name: _mean(replicas, name) for name in ENERGY_FIELDS}
        measured = scores[0].sensor_errors is not None
        # Other luck on the channels is no new evidence about the recorded values.
        outcome_sets = 1 if measured else outcome_sets
        return cls(
            average_cost=cost,
            half_width=_half_width(replicas, outcome_sets) if exact is None else 0.0,
            excess=None if floor is None else cost - floor,
            lower_bound=bound,
            gap=None if diverges else gap(cost, bound),
            diverges=diverges,
            rare_bursts=any(score.rare_bursts for score in scores),
            exact_cost=exact,
            drifts=any(score.drifts for score in scores),
            predicted_cost=_mean(replicas, "predicted_cost")
            if scores[0].predicted_cost is not None
            else None,
            sensor_errors=_sensor_errors(scores) if measured else None,
            **energy,
        )

    def to_dict(self) -> dict[str, Any]:
        """The columns of report.csv that it fills."""
        columns = asdict(self)
        if self.energy is None:
            for name in ENERGY_FIELDS:
                del columns[name]
        del columns["sensor_errors"]
        if self.predicted_cost is None:
            del columns["predicted_cost"]
        if not self.drifts:
            del columns["drifts"]
        return columns


def _replica_means(replicas: Replicas, name: str) -> np.ndarray:
    # Dividing first keeps a sum of huge costs from overflowing.
    return np.array([sum(getattr(score, name) / len(replica) for score in replica) for replica in replicas])


def _mean(replicas: Replicas, name: str) -> float:
    """Each replica has the same weight, however often it was scored."""
    return float((_replica_means(replicas, name) / len(replicas)).sum())


def _sensor_errors(scores: Sequence[Score]) -> list[float | None]:
    """The root of the mean square over the `scores`."""
    errors = np.array([score.sensor_errors for score in scores], float)
    return [None if math.isnan(square) else math.sqrt(square) for square in (errors**2).mean(0)]


def _half_width(replicas: Replicas, outcome_sets: int) -> float:
    costs = _replica_means(replicas, "average_cost")
    spread = half_width(costs) if len(set(costs)) > 1 else 0
    # Runs with one evaluation seed share their outcomes, so that error does not average out.
    sampling = _mean(replicas, "half_width") / math.sqrt(outcome_sets)
    return math.hypot(spread, sampling)
