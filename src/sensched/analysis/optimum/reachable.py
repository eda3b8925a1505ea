"""Lists every state that an extension can reach, by calling its methods on each action and outcome.

Shapes use X states, A actions, O = 2^M outcomes, M channels and B branches.
"""

import math
from typing import NamedTuple

import numpy as np

from sensched.problem.action import calls_of
from sensched.problem.channels.protocol import MAX_ROLLOUTS
from sensched.problem.extension.noise import Unlistable
from sensched.problem.extension.protocol import Extension
from sensched.problem.knowledge import Knowledge
from sensched.problem.parts.extension import PREFIX, ExtensionPart
from sensched.problem.parts.protocol import Outcome, State, rows_of
from sensched.problem.radio import IDLE
from sensched.scheduling.successors import list_outcomes

# A state that is still new after so many slots is taken for one that grows without limit.
DEEPEST = 2000
# So many branches are played at once.
CHUNK = 100_000


class Branches(NamedTuple):
    """Each is one way for a slot to go: a state, an action, a draw of the noise, and an outcome.

    Attributes:
        state, action, outcome, following: (B,), by their numbers. `following` is the next state.
        chance: (B,), that of the draw.
        factors: (B, M), on the chance of each channel's packet. It is 0 on an idle channel.
        cost: (B,), what the extension adds.
    """

    state: np.ndarray
    action: np.ndarray
    outcome: np.ndarray
    following: np.ndarray
    chance: np.ndarray
    factors: np.ndarray
    cost: np.ndarray


class Reachable:
    """The states and `branches` of a problem's extension. Without one there is a single, empty state.

    It raises `Unlistable` with the reason if they are not finite, or if there are over `most_branches`.

    Attributes:
        actions: (A, M), all that are allowed.
        outcomes: (O, M), on which channels a packet arrives.
    """

    def __init__(self, knowledge: Knowledge, most_branches: int) -> None:
        self.actions = knowledge.list_actions()
        self.outcomes = list_outcomes(knowledge.channels)
        self._part = knowledge.extension_part if knowledge.extension else _nothing(knowledge)
        self._numbers: dict[bytes, int] = {}
        self._most = most_branches
        self._noise, self._chances = self._listed_noise()
        self.branches = self._explore()

    def __len__(self) -> int:
        return len(self._numbers)

    def numbers_of(self, arrays: State, rollouts: int) -> np.ndarray:
        """(R,): the numbers of states that are given by their `arrays`."""
        keys = _keys([arrays[name] for name in self._part.shapes], rollouts)
        return np.array([self._numbers[key] for key in keys.tolist()])

    def _listed_noise(self) -> tuple[State, np.ndarray]:
        """Each joint value of all the noise in a row, and their chances."""
        listed = {name: noise.listed(self._most) for name, noise in self._part.noise.items()}
        counts = [len(chances) for _, chances in listed.values()]
        self._check_size(math.prod(counts))
        picks = np.indices(counts).reshape(len(counts), math.prod(counts))
        joint = np.prod([chances[pick] for (_, chances), pick in zip(listed.values(), picks)], axis=0)
        return {name: listed[name][0][pick] for name, pick in zip(listed, picks)}, np.atleast_1d(joint)

    def _explore(self) -> Branches:
        """Breadth first. States are numbered in the order in which they are found, and played in it."""
        _, frontier = self._numbered(self._part.start(MAX_ROLLOUTS), MAX_ROLLOUTS)
        found = []
        played = 0
        for _ in range(DEEPEST):
            self._check_size(len(self) * len(self._chances))
            waiting = len(self) - played
            at_once = max(CHUNK // self._branches_of(len(self._chances)), 1)
            fresh = []
            for first in range(0, waiting, at_once):
                rows = np.arange(first, min(first + at_once, waiting))
                branches, new = self._play(frontier, rows, played)
                found.append(branches)
                fresh.append(new)
            played += waiting
            if played == len(self):
                return Branches(*map(np.concatenate, zip(*found)))
            frontier = {name: np.concatenate([new[name] for new in fresh]) for name in frontier}
        growing = max(frontier, key=lambda name: np.abs(frontier[name].astype(float)).max())
        raise Unlistable(
            f"the extension's {growing.removeprefix(PREFIX)} still takes new values after {DEEPEST:,} slots, "
            "and the solver looks no further"
        )

    def _play(self, frontier: State, rows: np.ndarray, offset: int) -> tuple[Branches, State]:
        """The branches of some `rows` of the `frontier`, whose numbers begin at `offset`, and new states."""
        part = self._part
        row, action, draw = np.indices((len(rows), len(self.actions), len(self._chances))).reshape(3, -1)
        calls = calls_of(self.actions)[action]
        slot = part.slot(self.actions[action], rows_of(self._noise, draw))
        by_sensor = part.delivery(rows_of(frontier, rows[row]), slot)
        factors = np.take_along_axis(by_sensor, calls, 1) * (calls != IDLE)
        # The extension is never told of an arrival that it has ruled out.
        kept, outcome = np.nonzero(~(self.outcomes & (factors[:, None] == 0)).any(2))
        row, action, draw = row[kept], action[kept], draw[kept]
        slot = part.slot(self.actions[action], rows_of(self._noise, draw))
        told = part.told(Outcome.acknowledged(calls[kept], self.outcomes[outcome]), slot)
        later = part.advance(rows_of(frontier, rows[row]), told)
        cost = part.add_cost(np.zeros(()), later, told).sum(1)
        if not np.isfinite(cost).all():
            raise Unlistable("the extension's cost can be infinite: give a large number in its place")
        following, new = self._numbered(later, len(kept))
        chance = self._chances[draw]
        return Branches(offset + rows[row], action, outcome, following, chance, factors[kept], cost), new

    def _numbered(self, state: State, rollouts: int) -> tuple[np.ndarray, State]:
        """The number of each row of `state`, and those rows that have just been given theirs."""
        for name, array in state.items():
            if array.dtype.kind == "f" and (array % 1 != 0).any():
                raise Unlistable(f"the extension's {name.removeprefix(PREFIX)} is not whole numbers")
        keys = _keys([state[name] for name in self._part.arrays], rollouts)
        distinct, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        known = len(self)
        numbers = np.array([self._numbers.setdefault(key, len(self._numbers)) for key in distinct.tolist()])
        return numbers[places], rows_of(state, firsts[numbers >= known])

    def _branches_of(self, draws: int) -> int:
        return draws * len(self.actions) * len(self.outcomes)

    def _check_size(self, draws: int) -> None:
        """`draws` counts the values of the noise, in all states so far."""
        if self._branches_of(draws) > self._most:
            raise Unlistable(
                f"its states, actions, outcomes and noise make over {self._most:,} cases: "
                "make the problem smaller, or raise optimum.max_states"
            )


def _nothing(knowledge: Knowledge) -> ExtensionPart:
    return ExtensionPart(Extension(knowledge), knowledge.sensors)


def _keys(arrays: list[np.ndarray], rollouts: int) -> np.ndarray:
    """(R,): each row of all the `arrays` as one value, whose `tolist` is bytes."""
    # The first column keeps a state without arrays from being empty.
    columns = [np.zeros((rollouts, 1)), *(array.reshape(rollouts, -1) for array in arrays)]
    table = np.hstack([column.astype(np.int64) for column in columns])
    return table.view(f"V{table.shape[1] * table.itemsize}")[:, 0]
