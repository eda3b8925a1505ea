"""`sensched.plot_policy`: what several policies do with two sensors, side by side."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sensched.analysis.optimum.policy import Optimum
from sensched.analysis.progress import silent
from sensched.analysis.scoring.behaviour import record
from sensched.analysis.scoring.policy_maps import (
    channel_map,
    most_common,
    tell_outcomes,
    telling_view,
    why_no_map,
)
from sensched.analysis.scoring.results import OPTIMAL
from sensched.checks import InputError, call, real_array, whole
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.settings.defaults import baseline_settings, on_threads, overridden
from sensched.storage.scenario_file import as_scenario
from sensched.tasks.baselines import BUILT_IN, PERIODIC, build_baselines
from sensched.tasks.comparing import Policies, as_policy, by_name

LONGEST_AXIS = 100


def plot_policy(
    scenario: Scenario | str | Path,
    policies: Policies,
    sensors: Sequence[int | str] | None = None,
    *,
    acks: Sequence[bool] | None = None,
    quality: Any = None,
    holding_times: Sequence[int] | None = None,
    longest: int | None = None,
    optimum: Mapping[str, Any] | None = None,
    path: str | Path | None = None,
) -> Any:
    """Draw which channel each of two sensors gets, by their holding times, with a column for each policy.

    What is left open is chosen from the states that the first policy visits, so that the two sensors
    compete. A policy that goes by a clock or by chance has no such map, and shows only noise. Anything
    else that a policy sees, such as credit, stays as in the last simulated slot. With raw measurements or an
    extension, holding times are not the state, so there is no map.

    Args:
        scenario: a `Scenario`, its file, or a name such as "set_04".
        policies: as for `compare`. Each may also be the name of a baseline, such as "index" or "optimal".
        sensors: the two to show, by number or by name. By default the two that compete most.
        acks: the channels' state: for each, whether it delivered in the last slot. By default the
            commonest outcome.
        quality: if the channels report levels, each pair's: N rows of M. By default the last slot's.
        holding_times: one for each sensor. Those of the two that are shown are ignored.
        longest: the last holding time on the axes. By default 7, or more if both wait long.
        optimum: limits for the exact optimum, as for `compare`.
        path: if given, the figure is also saved there.

    Returns:
        A Matplotlib figure. With up to three policies, it is as wide as one column of a paper.

    Examples:
        >>> figure = plot_policy("tiny_2x1", ["index", "optimal"], acks=[True])
    """
    from sensched.report.policy_maps import policy_maps

    scenario = as_scenario(scenario)
    knowledge = scenario.knowledge
    if reason := why_no_map(knowledge):
        raise InputError(reason)
    pair = None if sensors is None else _pair(sensors, knowledge)
    fixed = _fixed(knowledge, acks, quality, holding_times)
    if longest is not None and whole("longest", longest) > LONGEST_AXIS:
        raise InputError(f"longest may be at most {LONGEST_AXIS}, not {longest}")
    with on_threads(None):
        built = {name: _policy(name, given, scenario, optimum) for name, given in by_name(policies).items()}
        if not built:
            raise InputError('name a policy to draw, as in {"mine": policy}')
        # Each plays for a while first, since it may have to learn the channels.
        seen, *rivals = (record(scenario, policy) for policy in built.values())
        fixed.setdefault("acks", most_common(seen.acks, 1))
        for policy in built.values():
            tell_outcomes(policy, seen.last._replace(**fixed))
        view = telling_view(knowledge, next(iter(built.values())), seen, fixed, pair, longest, rivals)
        maps = {name: channel_map(policy, view) for name, policy in built.items()}
    return policy_maps(scenario, view, maps, path)


def _policy(name: str, given: Any, scenario: Scenario, limits: Mapping[str, Any] | None) -> Policy:
    if isinstance(given, str) and given == PERIODIC:
        raise InputError("a periodic schedule goes by the clock and not by holding times, so it has no map")
    if not isinstance(given, str) or given not in (OPTIMAL, *BUILT_IN):
        return as_policy(name, given, scenario)
    if given == OPTIMAL:
        return call("optimum", Optimum, scenario, **overridden("optimum", limits))
    return build_baselines(scenario, given, baseline_settings(given)[given], silent)[given].policy


def _pair(sensors: Any, knowledge: Knowledge) -> list[int]:
    names = knowledge.names
    given = list(sensors) if isinstance(sensors, list | tuple | np.ndarray) else [sensors]
    numbers = [names.index(sensor) if sensor in names else sensor for sensor in given]
    if len(numbers) != 2 or numbers[0] == numbers[1] or any(one not in range(len(names)) for one in numbers):
        raise InputError(
            f"sensors must be two different ones, by name or by number from 0 to {len(names) - 1}, "
            f"not {sensors!r}"
        )
    return [int(number) for number in numbers]


def _fixed(knowledge: Knowledge, acks: Any, quality: Any, holding_times: Any) -> dict[str, np.ndarray]:
    """The attributes of the observation that the caller has chosen, for one rollout."""
    sensors = knowledge.sensors
    channels = knowledge.channels
    fixed = {}
    if acks is not None:
        fixed["acks"] = _whole_numbers("acks", acks, (channels,), 1).astype(bool)
    if quality is not None:
        if not knowledge.levels:
            raise InputError("quality is for channels that report levels; for these, give acks")
        fixed["quality"] = _whole_numbers("quality", quality, (sensors, channels), knowledge.levels - 1)
    if holding_times is not None:
        fixed["holding_times"] = _whole_numbers("holding_times", holding_times, (sensors,), 10**6)
    return fixed


def _whole_numbers(name: str, given: Any, shape: tuple[int, ...], highest: int) -> np.ndarray:
    array = real_array(name, given)
    if array.shape != shape or (array != array.round().clip(0, highest)).any():
        size = " rows of ".join(map(str, shape))
        raise InputError(f"{name} must hold {size} whole numbers from 0 to {highest:,}")
    return array.astype(np.int64)[None]
