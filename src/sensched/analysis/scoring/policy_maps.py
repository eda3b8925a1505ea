"""Which channels two sensors get at each pair of their holding times, while all else is held fixed."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensched.analysis.scoring.behaviour import Record, record
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy

FEWEST_CELLS = 8
MOST_CELLS = 12
# The search for a pair tries so many sensors, in so many states of the others, on so coarse a grid.
CANDIDATES = 6
STATES = 3
COARSE_CELLS = 4


@dataclass(frozen=True)
class View:
    """What a map shows.

    Attributes:
        pair: the two sensors.
        waits: (W,), the holding times along both axes.
        around: the observation of one rollout that gives all the rest.
    """

    pair: tuple[int, int]
    waits: np.ndarray
    around: Observation


@dataclass(frozen=True)
class Behaviour:
    """All that the figures show of a policy. `view` and `channels` are None if it has no map."""

    seen: Record
    view: View | None = None
    channels: np.ndarray | None = None


def why_no_map(knowledge: Knowledge) -> str | None:
    if knowledge.sensors < 2:
        return "a map needs two sensors"
    if knowledge.raw:
        return "a map goes by holding times, and with raw measurements the state is a covariance"
    return None


def watch(scenario: Scenario, policy: Policy) -> Behaviour:
    """Let `policy` play, and map it on the sensors that compete most."""
    seen = record(scenario, policy)
    if why_no_map(scenario.knowledge):
        return Behaviour(seen)
    fixed = {"acks": most_common(seen.acks, 1)}
    tell_outcomes(policy, seen.last._replace(**fixed))
    view = telling_view(scenario.knowledge, policy, seen, fixed)
    return Behaviour(seen, view, channel_map(policy, view))


def tell_outcomes(policy: Policy, around: Observation) -> None:
    """A policy that forecasts the channels goes by what it was told, and not by `around.acks`."""
    channels = around.acks.shape[1]
    senders = np.arange(channels)[None] % around.holding_times.shape[1]
    policy.observe(around, senders, around.acks)


def channel_map(policy: Policy, view: View) -> np.ndarray:
    """(2, W, W): each sensor's channel, or IDLE, by the first's and then the second's holding time."""
    size = len(view.waits)
    channels = np.full((2, size, size), IDLE)
    for first, second in np.ndindex(size, size):
        holding_times = view.around.holding_times.copy()
        holding_times[0, list(view.pair)] = view.waits[[first, second]]
        [action] = policy.act(view.around._replace(holding_times=holding_times))
        for which, sensor in enumerate(view.pair):
            for channel in np.flatnonzero(action == sensor):
                channels[which, first, second] = channel
    return channels


def telling_view(
    knowledge: Knowledge,
    policy: Policy,
    seen: Record,
    fixed: Mapping[str, Any],
    pair: Sequence[int] | None = None,
    longest: int | None = None,
) -> View:
    """Of the views that the arguments leave open, the one in which the two sensors compete most.

    Args:
        knowledge: the problem.
        policy: whose map decides. It has just played `seen`.
        seen: gives the sensors that matter, and the usual states of the others.
        fixed: attributes of the observation that are given.
        pair, longest: the sensors and the last holding time on the axes, if they are given.
    """
    candidates = seen.ranked_sensors(knowledge)[:CANDIDATES].tolist()
    pairs = [pair] if pair else list(itertools.combinations(candidates, 2))
    states = fixed.get("holding_times", most_common(seen.holding_times, STATES))
    views = []
    for (first, second), state in itertools.product(pairs, states):
        around = seen.last._replace(**{**fixed, "holding_times": state[None]})
        waits = _waits(seen.holding_times[:, [first, second]], longest)
        views.append(View((first, second), waits, around))
    return max(views, key=lambda view: competition(channel_map(policy, _coarse(view))))


def competition(channels: np.ndarray) -> float:
    """How much each sensor's lot depends on the other's holding time. Flat bands give 0.

    Losing one's turn counts more than moving to another channel.
    """
    scores = []
    for own, others_axis in zip(channels, (1, 0)):
        moves = np.ptp(own, axis=others_axis) > 0
        loses_turn = np.ptp(np.sign(own - IDLE), axis=others_axis) > 0
        scores.append(float(moves.mean() + 2 * loses_turn.mean()))
    # Both should give way. If no pair does, one that yields is still better than none.
    return min(scores) + 0.1 * max(scores)


def most_common(rows: np.ndarray, count: int) -> np.ndarray:
    distinct, times = np.unique(rows, axis=0, return_counts=True)
    return distinct[np.argsort(-times, kind="stable")[:count]]


def _waits(holding_times: np.ndarray, longest: int | None) -> np.ndarray:
    """Unless the `longest` is given, they reach half as far again as nearly all of the `holding_times`."""
    if longest is not None:
        return np.arange(longest + 1)
    reach = max(math.ceil(1.5 * np.quantile(holding_times, 0.99, axis=0).max()), FEWEST_CELLS)
    return np.arange(0, reach, math.ceil(reach / MOST_CELLS))


def _coarse(view: View) -> View:
    places = np.linspace(0, len(view.waits) - 1, COARSE_CELLS).round().astype(int)
    return View(view.pair, view.waits[places], view.around)
