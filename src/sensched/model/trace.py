"""A measured record of arrivals and losses, split into a part to train on and a part to test on."""

from dataclasses import dataclass

import numpy as np

from sensched.checks import InputError, choice, number
from sensched.model.channels import Channels, GilbertElliott, Playback


@dataclass(frozen=True, eq=False)
class Trace:
    """`outcomes` (slots, M) is true where a packet arrived.

    Training plays back the first `train_fraction` of it or, with `train_on="fit"`, draws from
    the Gilbert-Elliott channels fitted to that part.
    """

    outcomes: np.ndarray
    names: tuple[str, ...]
    train_fraction: float = 0.7
    train_on: str = "log"

    def __post_init__(self) -> None:
        number("channel.train_fraction", self.train_fraction, 0, 1, strict=True)
        choice("channel.train_on", self.train_on, ("log", "fit"))
        if min(self.split, len(self.outcomes) - self.split) < 2:
            raise InputError(f"{len(self.outcomes)} slots are too few to split into training and test")

    @property
    def count(self) -> int:
        return self.outcomes.shape[1]

    @property
    def levels(self) -> int:
        return 0

    @property
    def split(self) -> int:
        """The first slot of the test part."""
        return int(self.train_fraction * len(self.outcomes) + 1e-9)

    def for_training(self) -> Channels:
        head = self.outcomes[: self.split]
        return fit_gilbert_elliott(head) if self.train_on == "fit" else Playback(head)

    def for_evaluation(self, warmup: int, rng: np.random.Generator) -> np.ndarray:
        """`warmup` slots of what training sees, and then the test part."""
        outcomes = self.outcomes[self.split - warmup :].copy()
        if isinstance(fitted := self.for_training(), GilbertElliott):
            acks, _ = fitted.start(1, rng, None)
            for slot in range(warmup):
                outcomes[slot] = acks = rng.random(acks.shape) < fitted.chances(acks)
        return outcomes


def transition_counts(outcomes: np.ndarray) -> np.ndarray:
    """counts[a, b] is how often outcome b followed outcome a on one link."""
    return np.bincount(2 * outcomes[:-1].astype(np.uint8) + outcomes[1:], minlength=4).reshape(2, 2)


def fit_gilbert_elliott(outcomes: np.ndarray) -> GilbertElliott:
    """Maximum likelihood on (slots, M). A state that a link never showed is left at once."""
    counts = np.array([transition_counts(link) for link in outcomes.T])
    visits = counts.sum(-1)
    leaving = np.where(visits > 0, counts[:, [0, 1], [1, 0]] / visits.clip(1), 1)
    return GilbertElliott(p=leaving[:, 1], q=leaving[:, 0])
