"""Error against the number of channels: how much traffic does a given error need?"""

from collections import defaultdict
from collections.abc import Callable, Hashable

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from sensched.report.labels import Settings, describe
from sensched.report.score_text import rank
from sensched.report.study import Case, Study, distinct_labels
from sensched.report.style import COLUMN, PLOTTABLE, add_legend, colour, literal, marker

MAX_PANELS = 6
# The axis reaches to this many times the largest cost of any case's best policy.
COSTS_SHOWN = 20


def traffic(study: Study) -> Figure | None:
    """A panel for each set of cases that differ only in their number of channels. None without one."""
    sweeps = _channel_sweeps(study)[:MAX_PANELS]
    if not sweeps:
        return None
    ranked = sorted(
        (one for cases in sweeps for one in cases[-1].series),
        key=lambda one: (not one.is_agent, rank(one.mean)),
    )
    labels = distinct_labels([*ranked, *study.series])
    figure = Figure((COLUMN, 2.4 * len(sweeps)))
    for [axes], cases in zip(figure.subplots(len(sweeps), squeeze=False), sweeps):
        _draw_panel(axes, cases, labels)
    add_legend(figure)
    return figure


def _channel_sweeps(study: Study) -> list[list[Case]]:
    """Each is in the order of the number of channels."""
    sweeps = []
    for cases in _grouped(study.cases, lambda case: (case.first_run.plants, _settings(case, "channel"))):
        if len(cases) == 1 or _counts_differ(cases):
            sweeps.append(cases)
        else:
            sweeps += _grouped(cases, lambda case: _settings(case, "channel.count"))
    return [sorted(cases, key=_count) for cases in sweeps if len(cases) > 1 and _counts_differ(cases)]


def _grouped(cases: list[Case], key: Callable[[Case], Hashable]) -> list[list[Case]]:
    groups = defaultdict(list)
    for case in cases:
        groups[key(case)].append(case)
    return list(groups.values())


def _settings(case: Case, apart_from: str) -> Settings:
    return tuple(setting for setting in case.settings if not setting[0].startswith(apart_from))


def _count(case: Case) -> int:
    return case.first_run.channel_count


def _counts_differ(cases: list[Case]) -> bool:
    return len({_count(case) for case in cases}) == len(cases)


def _draw_panel(axes: Axes, cases: list[Case], labels: list[str]) -> None:
    for position, label in enumerate(labels):
        _draw_policy(axes, cases, label, position)
    common = tuple(setting for setting in cases[0].settings if all(setting in one.settings for one in cases))
    axes.set(xlabel="channels, or packets sent in a slot", title=literal(describe(common)))
    axes.set(xticks=[_count(case) for case in cases], ylabel=cases[0].first_run.scores.cost_title)
    _scale_costs(axes, [min(series.mean.average_cost for series in case.series) for case in cases])
    axes.grid(color="0.9")


def _draw_policy(axes: Axes, cases: list[Case], label: str, position: int) -> None:
    """The agent, or else the best policy, has position 0. It is drawn on top, with its intervals."""
    scores = {_count(case): one.mean for case in cases for one in case.series if one.label == label}
    scores = {count: score for count, score in scores.items() if not score.diverges}
    if not scores:
        return
    axes.errorbar(
        list(scores),
        [score.average_cost for score in scores.values()],
        yerr=[score.half_width for score in scores.values()] if position == 0 else None,
        color=colour(position),
        marker=marker(position),
        ms=4,
        lw=1.6 if position == 0 else 0.8,
        capsize=2,
        zorder=3 if position == 0 else 2,
        label=literal(label),
    )


def _scale_costs(axes: Axes, best_costs: list[float]) -> None:
    positive = [cost for cost in best_costs if 0 < cost < PLOTTABLE]
    if not positive:
        return
    _, highest = axes.dataLim.intervaly
    top = 1.2 * min(highest, COSTS_SHOWN * max(positive))
    # With a channel for each sensor, the error of exact readings is next to nothing.
    bottom = max(0.7 * min(positive), 1e-4 * top)
    axes.set(yscale="log", ylim=(bottom, top))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
