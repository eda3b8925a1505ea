"""What an engineer asks of triggers: each sensor's errors, and the traffic that they save."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.results import AGENT, Estimate
from sensched.triggers import choosing
from sensched.triggers.estimator import Method, filter_alone
from sensched.triggers.fitted import Fitted
from sensched.triggers.scoring import Bench, Played

ON_CHANGE = "on_change"
FIXED_INTERVALS = "last_value"
# The curves of error against traffic take these multiples of the deltas, beside the deltas themselves.
CURVE_MULTIPLES = (0.5, 0.71, 1.41, 2.0)
CURVE_POINTS = 9
EXCERPT_SENSORS = 4
EXCERPT_SLOTS = 150


@dataclass(frozen=True)
class SensorFindings:
    """One sensor on the scored part, in its own units. The last four are None if it is not scored.

    Attributes:
        delta, heartbeat: its trigger. The heartbeat counts slots.
        packets: its tries in a slot.
        tolerance: the aim for its errors, if there was one.
        typical_error: the root mean square.
        error_95: the error that 95% of its readings stay under.
        coverage: the share of its readings that lay in their 95% intervals.
        within_tolerance: the share that lay within the `tolerance`.
    """

    name: str
    delta: float
    heartbeat: int
    packets: float
    tolerance: float | None
    typical_error: float | None = None
    error_95: float | None = None
    coverage: float | None = None
    within_tolerance: float | None = None


@dataclass(frozen=True)
class Findings:
    """What results.json holds under the key "triggers".

    Attributes:
        slot_seconds: None if the recording has no clock.
        coverage, within_tolerance: as for each sensor, over all readings.
        expected_on_change: the cost of keeping the last value, on average over all luck on the link.
        curves: for each policy, its points of packets in a slot and cost, the fewest packets first.
        excerpts: for a few sensors by name, the first scored `readings`, with their `estimates`,
            their `half_widths`, and whether they were `heard`.
    """

    slot_seconds: float | None
    sensors: list[SensorFindings]
    coverage: float
    within_tolerance: float | None
    expected_on_change: float
    curves: dict[str, list[tuple[float, float]]]
    excerpts: dict[str, dict[str, list[Any]]]

    def fixed_packets_for(self, cost: float) -> float | None:
        """How many packets in a slot fixed intervals need for this `cost`. None if their curve lacks it."""
        packets, costs = np.array(self.curves[FIXED_INTERVALS]).T
        costs = np.minimum.accumulate(costs)
        if not costs[-1] <= cost <= costs[0] or not cost:
            return None
        # Sending every reading over a perfect link leaves no error, which has no logarithm.
        return float(np.exp(np.interp(-np.sqrt(cost), -np.sqrt(costs), np.log(packets))))

    @classmethod
    def from_dict(cls, findings: Mapping[str, Any]) -> Self:
        return cls(**{**findings, "sensors": [SensorFindings(**one) for one in findings["sensors"]]})

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def examine(
    bench: Bench,
    fitted: Fitted,
    controls: Mapping[str, Method],
    tolerances: np.ndarray | None,
    progress: Progress = silent,
) -> tuple[dict[str, Estimate], Findings]:
    """Each policy's cost, and the findings. `controls` are further estimators under the same triggers."""
    triggers = fitted.triggers
    assert triggers is not None
    training = bench.recording.training
    others = [choosing.scaled(triggers, multiple, training) for multiple in CURVE_MULTIPLES]
    methods = {AGENT: fitted.method, "filter": filter_alone, **controls}
    played, on_curve = bench.estimating(fitted.site, triggers, methods, others, progress)
    ours = played[AGENT]
    packets = float(ours.packets.sum())
    estimates = {name: bench.estimate(one) for name, one in played.items()}
    estimates[ON_CHANGE] = bench.estimate(bench.keeping_last(triggers))
    estimates[FIXED_INTERVALS] = bench.estimate(bench.in_turn(packets))
    fixed_packets = np.geomspace(packets / 2, choosing.all_packets(bench.scored, bench.link), CURVE_POINTS)
    curves = {
        AGENT: [estimates[AGENT], *map(bench.estimate, on_curve)],
        ON_CHANGE: [estimates[ON_CHANGE], *(bench.estimate(bench.keeping_last(one)) for one in others)],
        FIXED_INTERVALS: [bench.estimate(bench.in_turn(one)) for one in fixed_packets],
    }
    findings = Findings(
        slot_seconds=fitted.slot_seconds,
        sensors=_sensor_findings(fitted, ours, estimates[AGENT], tolerances),
        coverage=_share_within(ours.errors, ours.half_widths),
        within_tolerance=None if tolerances is None else _share_within(ours.errors, tolerances),
        expected_on_change=bench.expected_keeping_last(triggers),
        curves={
            name: sorted((one.transmissions or 0, one.mean) for one in own) for name, own in curves.items()
        },
        excerpts=_excerpts(bench, ours, estimates[AGENT]),
    )
    return estimates, findings


def on_change_at(bench: Bench, packets: float, heartbeat: float) -> Estimate:
    """A rival for a scheduler: the last value, with so many `packets` on the scored part."""
    rate = min(packets, choosing.all_packets(bench.scored, bench.link)) / bench.link.packets
    triggers = choosing.for_rate(bench.scored, bench.recording.scales, max(rate, 1e-6), heartbeat)
    return bench.estimate(bench.keeping_last(triggers))


def _share_within(errors: np.ndarray, limits: Any) -> float:
    return float((np.abs(errors) <= limits).sum() / np.isfinite(errors).sum())


def _sensor_findings(
    fitted: Fitted, played: Played, estimate: Estimate, tolerances: np.ndarray | None
) -> list[SensorFindings]:
    assert played.half_widths is not None
    found = []
    for sensor, (entry, typical) in enumerate(zip(fitted.entry()["sensors"], estimate.sensor_errors or ())):
        tolerance = None if tolerances is None else float(tolerances[sensor])
        errors = played.errors[..., sensor]
        entry |= {"packets": float(played.packets[sensor]), "tolerance": tolerance}
        if typical is not None:
            entry |= {
                "typical_error": typical,
                "error_95": float(np.nanquantile(np.abs(errors), 0.95)),
                "coverage": _share_within(errors, played.half_widths[..., sensor]),
                "within_tolerance": None if tolerance is None else _share_within(errors, tolerance),
            }
        found.append(SensorFindings(**entry))
    return found


def _excerpts(bench: Bench, played: Played, estimate: Estimate) -> dict[str, dict[str, list[Any]]]:
    """From the sensor whose error is largest beside its spread, to the one whose error is least."""
    assert played.half_widths is not None
    first = np.isfinite(bench.scored).any(1).argmax()
    slots = slice(first, first + EXCERPT_SLOTS)
    readings = bench.scored[slots]
    errors = np.array(estimate.sensor_errors, float) / bench.recording.scales
    ranked = [sensor for sensor in np.argsort(-errors) if np.isfinite(readings[:, sensor]).any()]
    places = np.linspace(0, len(ranked) - 1, min(EXCERPT_SENSORS, len(ranked))).round().astype(int)
    excerpts = {}
    for sensor in (ranked[place] for place in places):
        shown = (slots, 0, sensor)
        own = readings[:, sensor]
        columns = {
            "readings": own,
            "estimates": own + played.errors[shown],
            "half_widths": played.half_widths[shown],
            "heard": played.heard[shown],
        }
        excerpts[bench.recording.sensor_names[sensor]] = {
            name: [entry if has else None for entry, has in zip(column.tolist(), np.isfinite(own))]
            for name, column in columns.items()
        }
    return excerpts
