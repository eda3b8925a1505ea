"""Which channels two sensors get at each pair of their holding times, while all else is held fixed."""

import itertools
import logging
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

log = logging.getLogger(__name__)

FEWEST_CELLS = 8
MOST_CELLS = 12
# The search for a pair tries so many sensors, in so many states of the others, on so coarse a grid.
CANDIDATES = 5
STATES = 3
COARSE_CELLS = 5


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
    if knowledge.extension is not None:
        return "a map goes by holding times, and under an extension the state holds more"
    if knowledge.raw:
        return "a map goes by holding times, and with raw measurements the state is a covariance"
    return None


def watch(scenario: Scenario, policy: Policy) -> Behaviour:
    """Let `policy` play, and map it on the sensors that compete most."""
    seen = record(scenario, policy)
    if why_no_map(scenario.knowledge):
        return Behaviour(seen)
    fixed = {"acks": most_common(seen.acks, 1)}
    try:
        tell_outcomes(policy, seen.last._replace(**fixed))
        view = telling_view(scenario.knowledge, policy, seen, fixed)
        return Behaviour(seen, view, channel_map(policy, view))
    # A map asks about states that may never occur. A user's policy need not know them.
    except Exception as error:
        log.warning("there is no map of the policy, which fails on one of its states with %r", error)
        return Behaviour(seen)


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
    rivals: Sequence[Record] = (),
) -> View:
    """Of the views that the arguments leave open, the one in which the two sensors compete most.

    Args:
        knowledge: the problem.
        policy: whose map decides. It has just played `seen`.
        seen: gives the sensors that matter, and the usual states of the others.
        fixed: attributes of the observation that are given.
        pair, longest: the sensors and the last holding time on the axes, if they are given.
        rivals: what the other policies in the figure have played.
    """
    pairs = [pair] if pair else list(itertools.combinations(_candidates(knowledge, seen), 2))
    views = []
    for first, second in pairs:
        waits = _waits(seen.holding_times[:, [first, second]], longest)
        for state in fixed.get("holding_times", _usual_states(seen, rivals, (first, second))):
            around = seen.last._replace(**{**fixed, "holding_times": state[None]})
            views.append(View((first, second), waits, around))
    return max(views, key=lambda view: competition(channel_map(policy, _coarse(view))))


def competition(channels: np.ndarray) -> float:
    """How much the two sensors' lots in a map (2, W, W) depend on both holding times.

    It counts the different rows or columns, whichever are fewer: flat bands have one, and a staircase has
    many. Who sends at all counts again, and the larger of two like patterns wins.
    """

    def steps(maps: np.ndarray) -> int:
        return min(np.unique(maps, axis=axis).shape[axis] for axis in (1, 2))

    _, cells = np.unique(channels.reshape(2, -1), axis=1, return_counts=True)
    return steps(channels) + steps(channels != IDLE) + float(1 - cells.max() / cells.sum())


def most_common(rows: np.ndarray, count: int) -> np.ndarray:
    distinct, times = np.unique(rows, axis=0, return_counts=True)
    return distinct[np.argsort(-times, kind="stable")[:count]]


def _candidates(knowledge: Knowledge, seen: Record) -> list[int]:
    """The served sensors that matter most, and at least two."""
    return seen.ranked_sensors(knowledge)[: np.clip(seen.served.sum(), 2, CANDIDATES)].tolist()


def _usual_states(seen: Record, rivals: Sequence[Record], pair: tuple[int, int]) -> np.ndarray:
    """(STATES, N): the commonest holding times of the other sensors.

    One that is never served waits as long as it does under any rival that serves it. That rival has
    never met a longer wait, and would be drawn in a state that it knows nothing of.
    """
    varies = seen.served
    varies[list(pair)] = False
    medians = np.min([np.median(one.holding_times, axis=0) for one in (seen, *rivals)], 0).astype(np.int64)
    return most_common(np.where(varies, seen.holding_times, medians), STATES)


def _waits(holding_times: np.ndarray, longest: int | None) -> np.ndarray:
    """Unless the `longest` is given, they reach to twice the usual wait of the sensor that waits less."""
    if longest is not None:
        return np.arange(longest + 1)
    reach = max(math.ceil(2 * np.median(holding_times, axis=0).min()), FEWEST_CELLS)
    return np.arange(0, reach, math.ceil(reach / MOST_CELLS))


def _coarse(view: View) -> View:
    places = np.linspace(0, len(view.waits) - 1, COARSE_CELLS).round().astype(int)
    return View(view.pair, view.waits[places], view.around)
