"""The success chance of each pair of sensor and channel, learned from the links that were used."""

import numpy as np

from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE

REFRESH_SLOTS = 8
# In slots, the longest first. Each memory starts from the estimate of the one before it.
MEMORIES = np.array([50_000.0, 2000.0, 250.0])[:, None, None, None]
# How many packets that starting estimate counts for. The first is that of the sensor and the channel.
STRENGTHS = (4.0, 12.0, 8.0)
EXPERT_PRIOR = np.array([0.0, -1.0, -2.0])[:, None, None, None]
EVIDENCE_MEMORY, MAX_DEFICIT = 2000.0, 6.0
OPTIMISM = 0.5
POOLED_PAIRS = 50.0


class LinkCounts:
    """Counts each link over three memories, and mixes them by how well they forecast lately.

    A link that is little known looks like the others of its sensor, and gets a share of its standard
    error on top, so that it is tried. On bursty links the last outcome leaves an echo that fades.
    The state's arrays end in (R, N * M + 1); the last cell takes what idle channels write.
    """

    def __init__(self, sensors: int, channels: int) -> None:
        self._shape, cells, experts = (sensors, channels), (1, sensors * channels + 1), len(MEMORIES)
        self.state = {name: np.zeros((experts, *cells)) for name in ("sent", "arrived", "means", "evidence")}
        tallies = ("new_sent", "new_arrived", "mean", "hope", "echo", "fading", "squares", "products")
        self.state |= {name: np.zeros(cells) for name in tallies}
        self.state |= {"slot": np.zeros((1, 1), np.int64), "last_cell": np.full((1, channels), IDLE)}
        self.state["last_miss"] = np.zeros((1, channels))
        self._refresh()

    def chances(self, observation: Observation) -> np.ndarray:
        chances = self._links(self.state["hope"] + self.state["echo"])
        return np.minimum(np.maximum(chances, 1e-3), 1)

    def chances_after(self) -> None:
        return None

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        state, (sensors, channels) = self.state, self._shape
        cell = np.where(action == IDLE, sensors * channels, channels * action + np.arange(channels))
        where = np.arange(len(action))[:, None], cell
        state["new_sent"][where] += 1
        state["new_arrived"][where] += acks
        miss, before = acks - state["mean"][where], state["last_miss"] * (cell == state["last_cell"])
        state["squares"][where] += before * before
        state["products"][where] += before * miss
        state["echo"][where] = miss
        state["echo"] *= state["fading"]
        state["last_cell"], state["last_miss"] = cell, miss
        state["slot"] += 1
        if state["slot"][0, 0] % REFRESH_SLOTS == 0:
            self._refresh()

    def _links(self, array: np.ndarray) -> np.ndarray:
        """A view (..., R, N, M)."""
        return array[..., :-1].reshape(*array.shape[:-1], *self._shape)

    def _refresh(self) -> None:
        view = {
            name: self._links(array)
            for name, array in self.state.items()
            if not name.startswith(("slot", "last"))
        }
        sent, arrived, means, evidence = (view[name] for name in ("sent", "arrived", "means", "evidence"))
        hits, misses = view["new_arrived"], view["new_sent"] - view["new_arrived"]
        evidence *= 1 - REFRESH_SLOTS / EVIDENCE_MEMORY
        evidence += hits * np.log(means + 1e-3) + misses * np.log(1.001 - means)
        evidence[:] = np.maximum(evidence - evidence.max(0), -MAX_DEFICIT)
        for total, new in ((sent, view["new_sent"]), (arrived, hits)):
            total *= 1 - REFRESH_SLOTS / MEMORIES
            total += new
            new[:] = 0
        prior = _likeness(sent[0], arrived[0])
        for expert, strength in enumerate(STRENGTHS):
            means[expert] = prior = (arrived[expert] + strength * prior) / (sent[expert] + strength)
        # What holds for a sensor's other links probably holds for this one.
        trust = np.exp(0.5 * (evidence + evidence.sum(-1, keepdims=True)).clip(-50) + EXPERT_PRIOR)
        trust /= trust.sum(0)
        view["mean"][:] = mean = (trust * means).sum(0)
        errors = np.sqrt((mean * (1 - mean) + 0.02) * (trust / (sent + 1)).sum(0))
        # When a sensor's links in use have changed, those that it gave up on may have changed too.
        surprise = (1 - 2 * trust[0]).clip(0) ** 2 / (1 + sent[1] / STRENGTHS[0])
        view["hope"][:] = mean + OPTIMISM * errors + surprise * (1 - mean)
        view["fading"][:] = _correlations(view["squares"], view["products"])


def _likeness(sent: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """(R, N, M): each link's chance as its sensor's and its channel's other links suggest it."""
    weights, shares = sent / (sent + 10), arrived / np.maximum(sent, 1e-9)
    overall = ((weights * shares).sum((1, 2), keepdims=True) + 0.8) / (weights.sum((1, 2), keepdims=True) + 1)
    sensor = ((weights * shares).sum(2, keepdims=True) + overall / 2) / (weights.sum(2, keepdims=True) + 0.5)
    channel = (weights * (shares - sensor)).sum(1, keepdims=True) / (weights.sum(1, keepdims=True) + 2)
    return (sensor + channel).clip(0.02, 0.98)


def _correlations(squares: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Of each link's outcomes in consecutive slots, drawn toward that of all links."""
    pooled = products.sum((1, 2), keepdims=True) / (squares.sum((1, 2), keepdims=True) + POOLED_PAIRS)
    return ((products + POOLED_PAIRS * pooled) / (squares + POOLED_PAIRS)).clip(-0.99, 0.99)
