"""What scoring gives: one policy's `Estimate`, and the `Results` of several, which results.json holds."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from scipy.special import stdtrit

from sensched.problem.channels.protocol import MIN_BATCHES

AGENT = "agent"
"""The name under which the trained agent is scored."""
OPTIMAL = "optimal"
"""That of the exact optimum."""
KEPT_NOTE = "This is the agent after"
"""How the note on `agent.keep=best` begins."""
PRICED_COST = "total cost"
OF_SENSORS = ("sensor_errors", "sensor_coverage", "mean_ages", "peak_ages")
"""The attributes of a `Score` that have a value for each sensor."""


@dataclass(frozen=True)
class Estimate:
    """One policy's simulated cost.

    Attributes:
        mean: the average cost of a slot.
        batches: means over equal, nearly independent shares of the slots, alike for all policies.
        slots: how many were scored.
        rare_bursts: whether rare long waits weigh so much that the interval may be too narrow. Either the
            cost's variance is or may be infinite, or a few of the scored slots carry much of the cost.
        transmissions: packets sent in a slot, on average.
        energy: the part of `mean` that is the price of those.
        drifts: whether the cost had not settled, so that `mean` need not be the long-run cost.
        predicted: on a recording, the mean that the model expects with the same arrivals.
        sensor_errors: on a recording, each sensor's root mean square error in its own units.
        sensor_coverage: on a recording, the share of each sensor's readings that lay in their 95% intervals.
        never_called: the sensors that the policy left out.
        mean_ages, peak_ages: each sensor's, as `Score` defines them.
    """

    mean: float
    batches: np.ndarray
    slots: int
    rare_bursts: bool
    transmissions: float | None = None
    energy: float = 0.0
    drifts: bool = False
    predicted: float | None = None
    sensor_errors: list[float | None] | None = None
    never_called: tuple[int, ...] = ()
    sensor_coverage: list[float | None] | None = None
    mean_ages: list[float] | None = None
    peak_ages: list[float] | None = None

    @property
    def half_width(self) -> float:
        """Of the 95% interval for the long-run cost. A cost that `drifts` could end anywhere."""
        return math.inf if self.drifts else half_width(self.batches)

    def minus(self, other: "Estimate") -> tuple[float, float] | None:
        """The paired difference and its 95% half-width; None if either cost overflowed."""
        if math.isinf(self.mean) or math.isinf(other.mean):
            return None
        return self.mean - other.mean, half_width(self.batches - other.batches)


def gap(cost: float, bound: float | None) -> float | None:
    """How far `cost` lies above a lower `bound`, as a share of it. Only a positive bound has shares."""
    return cost / bound - 1 if bound is not None and bound > 0 else None


def stretch_means(timeline: np.ndarray) -> np.ndarray:
    """Batches for costs (slots,) that were measured along one recording."""
    edges = np.linspace(0, len(timeline), min(MIN_BATCHES, len(timeline)) + 1).astype(int)
    return np.array([timeline[start:end].mean() for start, end in itertools.pairwise(edges)])


def half_width(samples: np.ndarray) -> float:
    """Of Student's 95% interval for the mean of independent `samples`."""
    # Scaling keeps the squares of huge costs from overflowing.
    scale = float(np.abs(samples).max()) or 1.0
    if len(samples) < 2 or math.isinf(scale):
        return math.inf
    quantile = stdtrit(len(samples) - 1, 0.975)
    deviation = (samples / scale).std(ddof=1)
    return scale * float(quantile * deviation / len(samples) ** 0.5)


@dataclass(frozen=True)
class Score:
    """How one policy did.

    Attributes:
        average_cost: the mean over the scored slots.
        half_width: of that mean's 95% interval. It is infinite if the cost `drifts`.
        excess: the cost above the floor. It uses the exact cost where there is one, and so does `gap`.
        gap: the cost above the lower bound, as a share of that bound. None without a bound.
        difference: the average cost minus that of the reference policy. None if either overflowed.
        difference_half_width: of that difference's 95% interval, from paired outcomes.
        exact_cost: the long-run cost in closed form, if it is known and finite.
        diverges: whether the long-run cost is known to be infinite.
        rare_bursts: whether rare long waits weigh so much that the interval may be too narrow.
        error: the average cost without the price of the transmissions.
        energy: that price, in a slot.
        transmissions: packets sent in a slot. It is None in results of format 1, as are the last two.
        table: for a periodic schedule, its rows.
        drifts: whether the cost had not settled. The mean and the difference then hold for the scored
            slots alone.
        predicted_cost: on a recording, what the model expects. `average_cost` is measured on the values.
        sensor_errors: on a recording, each sensor's root mean square error in its own units.
        slotframe: for a TSCH schedule, the contents of its tsch.json.
        sensor_coverage: on a recording, the share of each sensor's readings that lay in their 95% intervals.
        mean_ages: each sensor's mean age, in slots. The age is 1 in the slot of an arrival.
        peak_ages: the mean of each sensor's ages just before its arrivals. Both are infinite without any.
    """

    average_cost: float
    half_width: float
    excess: float | None
    gap: float | None
    difference: float | None
    difference_half_width: float | None
    exact_cost: float | None
    diverges: bool
    rare_bursts: bool
    error: float | None = None
    energy: float | None = None
    transmissions: float | None = None
    table: list[list[int]] | None = None
    drifts: bool = False
    predicted_cost: float | None = None
    sensor_errors: list[float | None] | None = None
    slotframe: dict[str, Any] | None = None
    sensor_coverage: list[float | None] | None = None
    mean_ages: list[float] | None = None
    peak_ages: list[float] | None = None

    @property
    def is_periodic(self) -> bool:
        """Whether the policy is a periodic schedule, in slots or in timeslots."""
        return self.table is not None or self.slotframe is not None

    def best_known(self) -> Self:
        """This score with the exact cost, where there is one, in place of the sample mean."""
        if self.exact_cost is None:
            return self
        error = None if self.energy is None else self.exact_cost - self.energy
        return replace(
            self, average_cost=self.exact_cost, half_width=0.0, rare_bursts=False, drifts=False, error=error
        )

    @classmethod
    def from_dict(cls, score: Mapping[str, Any]) -> Self:
        return cls(**_own_fields(cls, score))

    def to_dict(self) -> dict[str, Any]:
        score = asdict(self)
        for name in ("table", "predicted_cost", "slotframe", *OF_SENSORS):
            if score[name] is None:
                del score[name]
        if not self.drifts:
            del score["drifts"]
        return score


@dataclass(frozen=True, kw_only=True)
class Results:
    """Several policies' scores, and what they are measured against.

    Attributes:
        scenario: its name. None in old results, as is the next.
        version: that of the sensched which did the scoring.
        slots: how many were scored for each policy.
        cost: what the cost measures, in words, such as "estimation error".
        idles: whether channels may stay idle, so that the number of transmissions tells something.
        has_optimum: whether asking for the optimum is worthwhile: the problem is of a kind and size
            that have one, and it is not among the bounds yet.
        floor: the cost if every packet of every sensor arrived. None where an extension leaves it no meaning.
        lower_bound: a cost that no scheduler can beat, if one is known.
        lower_bound_method: how it was found.
        paired_with: the reference policy, from which differences are taken.
        policies: each policy's score, by name.
        notes: what a reader of the results should know.
        sources: a digest of each part of the user's own code that took part, by its dotted name.
        priced: whether the costs include a price for each transmission.
        objective: in a search, the cost that the sweeper was told. It is from outcomes of its own.
        extension: the name of the problem's extension, if it has one.
    """

    scenario: str | None = None
    version: str | None = None
    slots: int
    cost: str = "cost"
    idles: bool = False
    has_optimum: bool = True
    floor: float | None
    lower_bound: float | None
    lower_bound_method: str | None
    paired_with: str
    policies: dict[str, Score]
    notes: list[str]
    sources: dict[str, str] = field(default_factory=dict)
    priced: bool = False
    objective: float | None = None
    extension: str | None = None

    @property
    def cost_title(self) -> str:
        """What titles and axes call the cost. Old results show a price only in what was paid."""
        is_priced = self.priced or any(score.energy for score in self.policies.values())
        return PRICED_COST if is_priced else self.cost

    @property
    def origin(self) -> float:
        """Where the cost axis of a figure begins: at the floor, or else at zero or below any cost."""
        if self.floor is not None:
            return self.floor
        least = min(self.lower_bound or 0, *(score.average_cost for score in self.policies.values()))
        return min(1.25 * least, 0)

    @property
    def reference(self) -> Score:
        """The agent's score or, without an agent, the best policy's."""
        return self.policies[self.paired_with]

    @property
    def is_measured(self) -> bool:
        """Whether the costs were measured on the values of a recording."""
        return self.reference.sensor_errors is not None

    @classmethod
    def from_dict(cls, results: Mapping[str, Any]) -> Self:
        values = _own_fields(cls, results)
        values["policies"] = {name: Score.from_dict(score) for name, score in results["policies"].items()}
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        results = asdict(self)
        results["policies"] = {name: score.to_dict() for name, score in self.policies.items()}
        if not self.sources:
            del results["sources"]
        for name in ("objective", "extension"):
            if results[name] is None:
                del results[name]
        return results


def _own_fields(kind: type, document: Mapping[str, Any]) -> dict[str, Any]:
    """A file also holds its version, and whatever a user has added."""
    return {one.name: document[one.name] for one in fields(kind) if one.name in document}
