"""The part that runs a user's `Extension`, and checks each answer that it gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np

from sensched.checks import InputError, some
from sensched.problem.action import calls_of, checked_choices
from sensched.problem.extension.noise import Noise
from sensched.problem.extension.protocol import AbsentExtension, Extension, Slot
from sensched.problem.parts.protocol import Outcome, Part, State

if TYPE_CHECKING:
    from sensched.problem.knowledge import Knowledge
    from sensched.problem.observation import Observation

PREFIX = "extension."


class ExtensionPart(Part):
    """Its arrays are the extension's, with `PREFIX` before their names. It hands them over read-only.

    Attributes:
        name: the extension's class, for messages.
        noise: its distributions, by name.
        shapes: those of its arrays in one rollout, by their own names.
        visible: the same for those that a policy sees.
    """

    derived = ("extension",)
    signed = True

    def __init__(self, extension: Extension, sensors: int) -> None:
        if isinstance(extension, AbsentExtension):
            extension.refuse_to_run()
        self.extension = extension
        self.sensors = sensors
        self.name = type(extension).__name__
        self.noise = {
            name: Noise(f"{self.name}.noise[{name!r}]", one) for name, one in extension.noise.items()
        }
        self.shapes = {name: array.shape[1:] for name, array in self._state("start", 1, 1).items()}
        self.visible = {name: shape for name, shape in self.shapes.items() if name not in extension.hidden}
        vars(self)["arrays"] = tuple(PREFIX + name for name in self.shapes)

    @classmethod
    def of(cls, knowledge: "Knowledge") -> Self | None:
        return None if knowledge.extension is None else cls(knowledge.extension, knowledge.sensors)

    def start(self, rollouts: int) -> State:
        return self._checked("start", self._state("start", rollouts, rollouts), rollouts)

    # A slot, in order.

    def draw(self, rollouts: int, rng: np.random.Generator) -> State:
        return {name: noise.draw(rollouts, rng) for name, noise in self.noise.items()}

    def slot(self, action: Any, noise: State) -> Slot:
        """What the extension is told of an `action` that is about to be played."""
        calls = calls_of(action)
        choices = checked_choices(action, self.extension.choices)
        return Slot(
            called=self._by_sensor(calls, np.ones(calls.shape, bool)),
            choices={name: self._by_sensor(calls, values) for name, values in choices.items()},
            noise={name: _read_only(draws) for name, draws in noise.items()},
        )

    def delivery(self, state: State, slot: Slot) -> np.ndarray:
        """(R, N): the factor on each packet's chance."""
        factors = self._for_each_sensor("delivery", state, slot)
        if factors.min() < 0 or factors.max() > 1:
            worst = factors.max() if factors.max() > 1 else factors.min()
            self.refuse("delivery", f"must give factors from 0 to 1, not {worst:g}")
        return factors

    def told(self, outcome: Outcome, slot: Slot) -> Outcome:
        """`outcome`, with all that the extension is told of its `slot`."""
        return outcome._replace(slot=replace(slot, _arrived=self._by_sensor(outcome.calls, outcome.arrived)))

    def advance(self, state: State, outcome: Outcome) -> State:
        rollouts = len(outcome.calls)
        later = self._state("advance", rollouts, self._own(state), outcome.slot)
        return self._checked("advance", later, rollouts)

    def add_cost(self, costs: np.ndarray, state: State, outcome: Outcome) -> np.ndarray:
        own = self._for_each_sensor("cost", state, outcome.slot)
        return own if self.extension.replaces_cost else costs + own

    # What others make of its arrays.

    def shown(self, state: State) -> dict[str, Any]:
        return {"extension": {name: _read_only(state[PREFIX + name]) for name in self.visible}}

    def features(self, observation: "Observation", scaled: bool) -> list[np.ndarray]:
        """Their units are the user's. `scaled` changes nothing, since only a play can show their size."""
        return [self.visible_numbers(observation)]

    def visible_numbers(self, observation: "Observation") -> np.ndarray:
        """(R, K): all that a policy sees of the extension."""
        rollouts = len(observation.acks)
        columns = [observation.extension[name].reshape(rollouts, -1) for name in self.visible]
        return np.hstack([np.zeros((rollouts, 0)), *columns])

    def refuse(self, member: str, fault: str) -> NoReturn:
        raise InputError(f"{self.name}.{member} {fault}")

    def _own(self, state: State) -> State:
        return {name: _read_only(state[PREFIX + name]) for name in self.shapes}

    def _by_sensor(self, calls: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(R, N): the `values` (R, M) of the `calls`, and zero elsewhere."""
        # Idle channels write to a last column.
        spread = np.zeros((len(calls), self.sensors + 1), values.dtype)
        spread[np.arange(len(calls))[:, None], calls] = values
        return _read_only(spread[:, :-1])

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self.extension, method)(*arguments)
        except Exception as error:
            if "read-only" in str(error):
                self.refuse(method, "changes an array of the state or the slot in place: make a new one")
            raise InputError(f"{self.name}.{method} fails with {type(error).__name__}: {error}") from error

    def _state(self, method: str, rollouts: int, *arguments: Any) -> State:
        """What `method` returns, as arrays of its own with a row for each rollout."""
        given = self._call(method, *arguments)
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            self.refuse(method, f"must return a dictionary of arrays by name, not {given!r:.60}")
        state = {name: self._numbers(method, array).copy() for name, array in given.items()}
        for name, array in state.items():
            if array.shape[:1] != (rollouts,):
                self.refuse(
                    method, f"must give {name} a row for each of {rollouts} rollouts, not {array.shape}"
                )
        return state

    def _checked(self, method: str, state: State, rollouts: int) -> State:
        if state.keys() != self.shapes.keys():
            expected, found = (some(list(names)) or "none" for names in (self.shapes, state))
            self.refuse(method, f"must return the arrays that start does ({expected}), not {found}")
        for name, array in state.items():
            shape = (rollouts, *self.shapes[name])
            if array.shape != shape:
                self.refuse(method, f"must give {name} the shape {shape}, not {array.shape}")
        return {PREFIX + name: array for name, array in state.items()}

    def _for_each_sensor(self, method: str, state: State, slot: Any) -> np.ndarray:
        values = self._numbers(method, self._call(method, self._own(state), slot))
        shape = slot.called.shape
        if values.shape != shape:
            self.refuse(method, f"must return the shape (rollouts, sensors) = {shape}, not {values.shape}")
        return values.astype(float)

    def _numbers(self, method: str, given: Any) -> np.ndarray:
        array = np.asarray(given)
        if array.dtype.kind not in "biuf":
            self.refuse(method, f"must give arrays of real numbers, not {given!r:.60}")
        if array.dtype.kind == "f" and np.isnan(array).any():
            self.refuse(method, "gives NaN")
        return array


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
