"""What `analyze` finds. `to_dict` gives each finding under its name in analysis.json."""

from dataclasses import asdict, dataclass
from typing import Any

from sensched.analysis.link_statistics import LinkReport
from sensched.version import VERSION

# These names are in every analysis.json, also where nothing was found.
NO_VERDICT = dict.fromkeys(("paper_condition", "loss_decay_rate", "stable", "lower_bound"))


@dataclass(frozen=True)
class ProcessFindings:
    """The processes by themselves. Each list has an entry for each of them.

    Attributes:
        cost: what the cost is, in words.
        steady_state_traces: tr P-bar, where there is a Kalman filter.
        floors: each one's cost if all of its packets arrived.
        floor: the sum of those. Both are None if an extension has a cost of its own.
    """

    names: list[str]
    cost: str
    spectral_radii: list[float]
    steady_state_traces: list[float | None]
    weights: list[float]
    floors: list[float] | None
    floor: float | None

    def to_dict(self) -> dict[str, Any]:
        largest = max(self.spectral_radii)
        least_stable = self.names[self.spectral_radii.index(largest)]
        return {**vars(self), "spectral_radius_max": largest, "limiting_process": least_stable}


@dataclass(frozen=True)
class PaperCondition:
    """The paper's sufficient condition, which holds if `margin` = 1 - rho^2 x `decay_rate` is positive."""

    decay_rate: float
    margin: float

    @property
    def holds(self) -> bool:
        return self.margin > 1e-13


@dataclass(frozen=True)
class StabilityFindings:
    """Whether any scheduler has a finite cost.

    Attributes:
        stable: the answer, or None if the test cannot tell.
        kind: whether the test is "exact", or only "sufficient" or "necessary".
        limiting_process: the one with the least margin. The next three are its figures.
        limiting_radius: rho, its spectral radius.
        loss_decay_rate: how fast runs of losses can be made to thin out.
        margin: 1 - rho^2 x that rate.
        unbounded: the sensors that no scheduler keeps bounded.
        doubtful: the others that are not shown to stay bounded.
        paper: the paper's condition, where it applies.
    """

    stable: bool | None
    kind: str
    limiting_process: str
    limiting_radius: float
    loss_decay_rate: float
    margin: float
    unbounded: list[str]
    doubtful: list[str]
    paper: PaperCondition | None
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        entries = {
            "paper_condition": self.paper.holds if self.paper else None,
            "loss_decay_rate": self.loss_decay_rate,
            "margin": self.margin,
            "limiting_process": self.limiting_process,
            "limiting_radius": self.limiting_radius,
            "stable": self.stable,
            "stability_is_exact": self.kind == "exact",
            "stability_test": self.kind,
            "unbounded": self.unbounded,
            "doubtful": self.doubtful,
            "stability_notes": self.notes,
        }
        if self.paper:
            entries.update(paper_decay_rate=self.paper.decay_rate, paper_margin=self.paper.margin)
        return entries


@dataclass(frozen=True)
class LinkChances:
    """Each link's long-run chance of `success`, in a row for each sensor and a column for each channel."""

    success: list[list[float]]
    sensor_names: list[str]
    channel_names: list[str]

    def to_dict(self) -> dict[str, Any]:
        return {"link_success": self.success, "channel_names": self.channel_names}


@dataclass(frozen=True)
class OptimumFindings:
    """Where the exact optimum stopped each holding time, and whether its iteration converged."""

    caps: list[int]
    converged: bool


@dataclass(frozen=True)
class CostFindings:
    """What is known of long-run costs.

    Attributes:
        lower_bound: the highest of `lower_bounds`, which are by method.
        optimum: how the exact optimum was solved, if it was.
        exact_costs: by baseline. Infinity if it diverges, and None if it is not known.
    """

    lower_bound: float | None
    lower_bound_method: str | None
    lower_bounds: dict[str, float]
    optimum: OptimumFindings | None
    exact_costs: dict[str, float | None]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Findings:
    """All that can be said of a scenario without training. A part is None where it does not apply.

    Attributes:
        notes: what a reader should know, such as why a part is missing.
        link_chances: if each sensor has links of its own.
        measured_links: for a log, the statistics of each link by its name.
        scenario, version: the name of the one, and the version of sensched.
    """

    processes: ProcessFindings
    notes: list[str]
    stability: StabilityFindings | None = None
    link_chances: LinkChances | None = None
    costs: CostFindings | None = None
    measured_links: dict[str, LinkReport] | None = None
    scenario: str | None = None
    version: str | None = VERSION

    def to_dict(self) -> dict[str, Any]:
        entries: dict[str, Any] = {"scenario": self.scenario, "version": self.version}
        entries.update(self.processes.to_dict())
        entries.update(self.stability.to_dict() if self.stability else NO_VERDICT)
        if self.link_chances:
            entries.update(self.link_chances.to_dict())
        if self.costs:
            entries.update(self.costs.to_dict())
        if self.measured_links is not None:
            entries["links"] = {name: asdict(link) for name, link in self.measured_links.items()}
        entries["notes"] = self.notes
        return entries
