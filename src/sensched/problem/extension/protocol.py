"""What an extension may provide, and what it is told. Shapes use R rollouts and N sensors."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from sensched.checks import InputError

if TYPE_CHECKING:
    from sensched.problem.knowledge import Knowledge

NOTHING: Mapping[str, Any] = MappingProxyType({})


@dataclass(frozen=True)
class Slot:
    """What happens in one slot.

    Attributes:
        called: (R, N), whether each sensor was called.
        choices: (R, N) for each choice, by name. It is 0 for a sensor that was not called.
        noise: the draws by name, each of shape (R, that of its distribution's parameters).
    """

    called: np.ndarray
    choices: Mapping[str, np.ndarray]
    noise: Mapping[str, np.ndarray]
    _arrived: np.ndarray | None = None

    @property
    def arrived(self) -> np.ndarray:
        """(R, N): whether each sensor's packet arrived. `delivery` cannot ask, since it decides that."""
        if self._arrived is None:
            raise InputError("slot.arrived is not known yet")
        return self._arrived


class Extension:
    """Adds state, noise, choices or costs to a problem. Inherit from it; every member is optional.

    It is built as `Extension(knowledge, **settings)`. Its methods work on R independent rollouts at once.
    They return new arrays, change nothing, and draw nothing: all chance comes from `noise`.

    Args:
        knowledge: the problem without the extension.

    Attributes:
        noise: frozen SciPy distributions by name. Each is drawn in every slot, whatever the action.
        choices: further decisions for each called sensor, as {"power": 3} for the values 0 to 2.
        replaces_cost: whether `cost` takes the place of the processes' costs. A price is still added,
            and our baselines still decide by the processes' costs.
        idles: whether a policy may leave a channel idle, by calling -1 on it.
        hidden: the names in its state that no policy sees.

    Examples:
        >>> import sensched
        >>> class Fee(Extension):
        ...     def cost(self, state, slot):
        ...         return 2.0 * slot.called
        >>> ages = [sensched.Age(), sensched.Age()]
        >>> scenario = sensched.Scenario(ages, sensched.GilbertElliott.bernoulli(1), extension=Fee)
        >>> round(sensched.analyze(scenario)["lower_bound"], 4)
        5.0
    """

    noise: Mapping[str, Any] = NOTHING
    choices: Mapping[str, int] = NOTHING
    replaces_cost: bool = False
    idles: bool = False
    hidden: Collection[str] = ()

    def __init__(self, knowledge: "Knowledge") -> None:
        self.knowledge = knowledge

    def start(self, rollouts: int) -> dict[str, np.ndarray]:
        """Its first state: arrays by name, each with R rows."""
        return {}

    def delivery(self, state: Mapping[str, np.ndarray], slot: Slot) -> np.ndarray:
        """(R, N): a factor from 0 to 1 on the chance that each sensor's packet arrives. At 0 none is sent."""
        return np.ones(slot.called.shape)

    def advance(self, state: Mapping[str, np.ndarray], slot: Slot) -> Mapping[str, np.ndarray]:
        """Its whole state after the slot."""
        return state

    def cost(self, state: Mapping[str, np.ndarray], slot: Slot) -> np.ndarray:
        """(R, N): what it adds to the slot's cost. `state` is the one after `advance`."""
        return np.zeros(slot.called.shape)


class AbsentExtension(Extension):
    """Stands for a user's extension in a saved scenario: opening a file never imports code.

    Args:
        entry: what the file says of it.
    """

    def __init__(self, knowledge: "Knowledge", entry: Mapping[str, Any]) -> None:
        self.entry = entry
        self.idles = entry["idles"]
        self.replaces_cost = entry["replaces_cost"]

    def refuse_to_run(self) -> NoReturn:
        name = self.entry["class"]
        raise InputError(
            f"the scenario has your own extension, and opening a file never imports code: add "
            f"extension._target_={name}, or in Python give the class as extension="
        )


def writes(extension: Extension, member: str) -> bool:
    """Whether `extension` has its own `member`, in place of the default."""
    own = getattr(extension, member)
    return getattr(own, "__func__", own) is not getattr(Extension, member)
