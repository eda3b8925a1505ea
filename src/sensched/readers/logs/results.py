"""What reading a packet log gives."""

from typing import NamedTuple

import numpy as np


class Link(NamedTuple):
    """One link of a log: `outcomes` is true where a packet arrived, from the slot `first_slot` on."""

    name: str
    first_slot: int
    outcomes: np.ndarray
