"""The tables of sensors that report on change."""

from sensched.analysis.scoring.replay import LEAST_COVERAGE
from sensched.analysis.scoring.results import AGENT, Results
from sensched.checks import some
from sensched.report.formats import Table, figure, interval
from sensched.report.provenance import provenance
from sensched.report.score_text import NEGLIGIBLE
from sensched.triggers.choosing import WITHIN
from sensched.triggers.findings import FIXED_INTERVALS, ON_CHANGE, Findings, SensorFindings

DAY = 86_400
MEANINGS = {
    AGENT: ("on change", "learned"),
    "untrained": ("on change", "before training"),
    "filter": ("on change", "Kalman filter"),
    ON_CHANGE: ("on change", "last value"),
    FIXED_INTERVALS: ("in turn", "last value"),
}
# The output warns if the estimator costs this many times what keeping the last value does.
WORSE = 1.05
# It warns if the mean over all luck is this many times the cost in the replays.
UNLUCKY = 1.2
# A share that misses the tolerance's by this much is more than chance.
TOLERANCE_SLACK = 0.02


def costs_table(results: Results) -> Table:
    """A row for each way to report and to estimate, the best first."""
    rows = [
        [
            name,
            *MEANINGS[name],
            interval(score.average_cost, score.half_width),
            figure(score.transmissions, 3),
        ]
        for name, score in sorted(results.policies.items(), key=lambda item: item[1].average_cost)
    ]
    note = (
        "The cost is the sum of the sensors' squared errors, each over its variance in training. "
        "Packets are the site's tries in a slot."
    )
    return Table(
        "Error on the scored part of the recording, with 95% intervals",
        ["policy", "sensors report", "estimate", "cost", "packets"],
        rows,
        [note],
        labels=3,
        subtitle=provenance([results.scenario], [results.version]),
    )


def sensors_table(results: Results, findings: Findings) -> Table:
    """A row for each sensor. Its notes say what the triggers save, and warn of all that falls short."""
    seconds = findings.slot_seconds
    packets = "packets a day" if seconds else "packets in 1,000 slots"
    header = [
        "sensor",
        "delta",
        "heartbeat",
        packets,
        "typical error",
        "95% under",
        "interval held",
        "in tolerance",
    ]
    rows = [_sensor_row(sensor, seconds) for sensor in findings.sensors]
    meaning = (
        "A sensor reports when its reading has moved by delta, or after the heartbeat. The typical error is "
        f"a root mean square. The 95% intervals held for {findings.coverage:.1%} of all readings."
    )
    notes = [meaning, _saving(results, findings), *_warnings(results, findings), *results.notes]
    return Table(
        "Each sensor's trigger and errors, in its own units", header, rows, notes
    ).without_empty_columns()


def _sensor_row(sensor: SensorFindings, seconds: float | None) -> list[str]:
    slots = DAY / seconds if seconds else 1000
    return [
        sensor.name,
        f"{sensor.delta:g}",
        _duration(sensor.heartbeat * seconds) if seconds else f"{sensor.heartbeat} slots",
        figure(sensor.packets * slots, 3),
        figure(sensor.typical_error, 2),
        figure(sensor.error_95, 2),
        *("" if share is None else f"{share:.0%}" for share in (sensor.coverage, sensor.within_tolerance)),
    ]


def _duration(seconds: float) -> str:
    units = {"d": DAY, "h": 3600, "min": 60}
    unit = next((unit for unit, length in units.items() if seconds >= 2 * length), "s")
    return f"{seconds / units.get(unit, 1):.3g} {unit}"


def _saving(results: Results, findings: Findings) -> str:
    ours = results.reference.transmissions or 0
    cost = results.reference.average_cost
    needed = findings.fixed_packets_for(cost)
    fixed = "fixed intervals with the last value"
    (_, highest), *_, (most, _) = findings.curves[FIXED_INTERVALS]
    if needed is None and cost <= highest:
        return f"This sends {1 - ours / most:.0%} less than {fixed}, which need every reading for this error."
    if needed is None or needed <= ours:
        return f"Warning: with this estimator, the triggers save no traffic over {fixed}, at the same error."
    return (
        f"This saves {1 - ours / needed:.0%} of the traffic: {fixed} need {needed:.3g} packets in a slot "
        f"for the same error, against {ours:.3g}."
    )


def _warnings(results: Results, findings: Findings) -> list[str]:
    warnings = []
    ours, plain = (results.policies[name].average_cost for name in (AGENT, ON_CHANGE))
    if ours > WORSE * plain > 0:
        warnings.append(
            f"Warning: the estimator costs {ours / plain - 1:.0%} more than keeping the last value."
        )
    if findings.expected_on_change > max(UNLUCKY * plain, NEGLIGIBLE):
        warnings.append(
            f"Warning: a few lost reports weigh much, and these replays were lucky. On average {ON_CHANGE} "
            f"costs {findings.expected_on_change:.2g}, and the other costs on change are too low as well."
        )
    scored = [sensor for sensor in findings.sensors if sensor.coverage is not None]
    if narrow := [one.name for one in scored if (one.coverage or 0) < LEAST_COVERAGE]:
        warnings.append(f"Warning: the intervals held in under {LEAST_COVERAGE:.0%} for {some(narrow)}.")
    aimed = [one for one in scored if one.tolerance is not None]
    if missed := [one.name for one in aimed if (one.within_tolerance or 0) < WITHIN - TOLERANCE_SLACK]:
        warnings.append(f"Warning: on the scored part, these missed their tolerance: {some(missed)}.")
    return warnings
