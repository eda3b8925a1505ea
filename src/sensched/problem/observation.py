"""What the gateway knows when it decides."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sensched.problem.parts.extension import PREFIX
from sensched.problem.parts.kinds import PARTS


class _Always(NamedTuple):
    holding_times: np.ndarray
    acks: np.ndarray
    quality: np.ndarray | None = None


DECLARED = [name for part in PARTS for name in (*part.arrays, *part.derived)]
ABSENT = dict.fromkeys(name for name in DECLARED if name not in _Always._fields)


class Observation(_Always):
    """What the gateway knows when it decides, for R rollouts of N sensors and M channels.

    It unpacks as its first three attributes. The others are None unless the problem has them.
    Two observations are equal if all attributes are. P is the number of processes.

    Attributes:
        holding_times: (R, N), the slots since each sensor's last packet arrived.
        acks: (R, M), whether each channel delivered a packet in the last slot. An idle one did not.
        quality: (R, N, M), each pair's level in the coming slot, if the channels report one.
        credit: (R, N), the transmissions that each sensor has left, under a budget.
        covariances: (R, P, n, n), the gateway's error covariances, with raw measurements.
            Those of smaller processes are padded with zeros.
        surplus: (R, P), the logarithm of the factor by which a long outage has outgrown them.
        pending: (R, at most d, M), under a delay: the actions that are decided and whose outcomes are not
            known yet, the oldest first. The holding times, acks and covariances are from before them.
        uncalled: (R, N), under a longest silence: the slots that were decided since each sensor's last call.
        phase: (R,), under hopping: where in the sequence the oldest slot without an outcome begins.
        channels: (R, M), under hopping: the channel that each timeslot uses in the slot being decided,
            by its position in the channel model.
        extension: under an extension, the arrays of its state by name, apart from the hidden ones.
    """

    def __new__(
        cls, holding_times: np.ndarray, acks: np.ndarray, quality: np.ndarray | None = None, **others: Any
    ) -> "Observation":
        attributes = ABSENT | others
        if len(attributes) > len(ABSENT):
            attributes = _with_extension_gathered(attributes)
        observation = tuple.__new__(cls, (holding_times, acks, quality))
        vars(observation).update(attributes)
        return observation

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in ABSENT:
            raise AttributeError(f"an observation has no attribute {name!r} that can be set")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Observation):
            return NotImplemented
        ours, theirs = self.arrays(), other.arrays()
        return ours.keys() == theirs.keys() and all(np.array_equal(ours[name], theirs[name]) for name in ours)

    def __ne__(self, other: object) -> bool:
        # A tuple has a != of its own, which would compare the first three alone.
        return not self == other

    @property
    def open_slots(self) -> int:
        """How many slots are pending."""
        return 0 if self.pending is None else self.pending.shape[1]

    def arrays(self) -> dict[str, np.ndarray]:
        """The attributes that are not None, an extension's as "extension.NAME".

        `Observation(**arrays)` gives it back.
        """
        attributes = self._attributes()
        own = {PREFIX + name: array for name, array in (attributes.pop("extension") or {}).items()}
        return {name: array for name, array in attributes.items() if array is not None} | own

    def rows(self, which: Any) -> "Observation":
        """A copy with the rollouts `which` alone."""
        arrays = {name: array[which].copy() for name, array in self.arrays().items()}
        return Observation(**arrays, extension=None if self.extension is None else {})

    def _replace(self, **changes: Any) -> "Observation":
        attributes = self._attributes()
        attributes.update(changes)
        return Observation(**attributes)

    __replace__ = _replace

    @classmethod
    def _make(cls, iterable: Any) -> "Observation":  # type: ignore[override]
        return cls(*iterable)

    def _attributes(self) -> dict[str, Any]:
        return dict(zip(self._fields, self)) | vars(self)


def _with_extension_gathered(attributes: dict[str, Any]) -> dict[str, Any]:
    """The arrays that are named "extension.NAME" go into the attribute `extension`."""
    others = [name for name in attributes if name not in ABSENT]
    if unknown := [name for name in others if not name.startswith(PREFIX)]:
        raise TypeError(f"an observation has no attribute {min(unknown)!r}")
    own = {name.removeprefix(PREFIX): attributes[name] for name in others}
    return {name: attributes[name] for name in ABSENT} | {"extension": own}
