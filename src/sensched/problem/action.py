"""An action that also makes an extension's choices. Any other action is a plain array of calls."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.problem.radio import IDLE, MAX_LISTED_ACTIONS


class Action:
    """Who is called on each of M channels, and with which choices, in R rollouts.

    `action[rows]` picks rollouts, as it does from a plain array of calls.

    Args:
        calls: (R, M), the sensor on each channel.
        choices: (R, M) for each of the extension's `choices`, by name. One that is left out is 0.

    Examples:
        >>> Action([[1]], power=[[2]]).choices["power"].tolist()
        [[2]]
    """

    def __init__(self, calls: Any, /, **choices: Any) -> None:
        self.calls = np.asarray(calls)
        self.choices = {name: np.asarray(values) for name, values in choices.items()}

    def __len__(self) -> int:
        return len(self.calls)

    def __getitem__(self, rows: Any) -> "Action":
        return Action(self.calls[rows], **{name: values[rows] for name, values in self.choices.items()})

    def __repr__(self) -> str:
        choices = "".join(f", {name}={values.tolist()}" for name, values in self.choices.items())
        return f"Action({self.calls.tolist()}{choices})"

    def copy(self) -> "Action":
        return Action(self.calls.copy(), **{name: values.copy() for name, values in self.choices.items()})


def calls_of(action: Any) -> np.ndarray:
    """(R, M): the calls of an `Action`, or of a plain array."""
    return action.calls if isinstance(action, Action) else action


def joined(actions: Sequence[Any]) -> Any:
    """One action with the rollouts of all."""
    calls = np.concatenate([calls_of(action) for action in actions])
    given = [getattr(action, "choices", {}) for action in actions]
    choices = {
        name: np.concatenate([own.get(name, 0 * calls_of(action)) for own, action in zip(given, actions)])
        for name in set().union(*given)
    }
    return Action(calls, **choices) if choices else calls


def as_rows(action: Any, counts: Mapping[str, int]) -> np.ndarray:
    """(R, M + M for each choice): the same row for actions that do the same. `counts` are the choices."""
    if not counts:
        return calls_of(action)
    return np.hstack([calls_of(action), *checked_choices(action, counts).values()])


def checked_choices(action: Any, counts: Mapping[str, int]) -> dict[str, np.ndarray]:
    """(R, M) for each choice that `counts` has. It is 0 on an idle channel, and where it was left out."""
    calls = calls_of(action)
    given = action.choices if isinstance(action, Action) else {}
    for name in given.keys() - counts.keys():
        known = f"the extension has {', '.join(counts)}" if counts else "this problem has none"
        raise InputError(f"an Action makes the choice {name}, but {known}")
    choices = {}
    for name, count in counts.items():
        values = given.get(name, np.zeros(calls.shape, np.int64))
        if values.shape != calls.shape or values.dtype.kind not in "iub":
            raise InputError(
                f"an Action must give {name} as integers of shape (rollouts, channels) = {calls.shape}, "
                f"not {values.dtype} of shape {values.shape}"
            )
        choices[name] = np.where(calls == IDLE, 0, values).astype(np.int64)
        if choices[name].min() < 0 or choices[name].max() >= count:
            raise InputError(f"an Action must give {name} from 0 to {count - 1}")
    return choices


def with_all_choices(calls: np.ndarray, counts: Mapping[str, int]) -> Action:
    """Each row of `calls` (actions, M) with each way to make the choices for its busy channels."""
    ways = math.prod(counts.values())
    total = sum(ways**busy for busy in (calls != IDLE).sum(1).tolist())
    if total > MAX_LISTED_ACTIONS:
        raise InputError(
            f"the action space is too large: with the extension's choices there are {total:,} actions, "
            f"and at most {MAX_LISTED_ACTIONS:,} can be listed"
        )
    listed = [
        (row, way)
        for row in calls.tolist()
        for way in itertools.product(*(range(1 if sensor == IDLE else ways) for sensor in row))
    ]
    rows, chosen = zip(*listed)
    return Action(rows, **dict(zip(counts, np.unravel_index(chosen, tuple(counts.values())))))
