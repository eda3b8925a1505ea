"""The success chance of each link, which is a pair of a sensor and a channel."""

import numpy as np

from sensched import compat
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.scheduling.forecasts.protocol import Forecaster

# New outcomes are gathered for so many slots, since estimating all links takes much longer than a slot.
REFRESH_SLOTS = 8
# Each expert's memory in slots, the longest first. Each starts from the estimate of the one before it.
MEMORIES = np.array([50_000.0, 2000.0, 250.0])[:, None, None, None]
# How many packets that starting estimate counts for. The first expert starts from similar links.
STRENGTHS = (4.0, 12.0, 8.0)
# The experts' log-odds before any evidence, the slots for which evidence lasts, and how far one can lag.
EXPERT_PRIOR = np.array([0.0, -1.0, -2.0])[:, None, None, None]
EVIDENCE_MEMORY = 2000.0
MAX_DEFICIT = 6.0
# The share of its standard error that is added to a link's estimate.
OPTIMISM = 0.5
# How strongly a link's burstiness is drawn toward that of all links.
POOLED_PAIRS = 50.0


class LinkCounts(Forecaster):
    """Counts each link over three memories, called experts, and mixes them by how well they did lately.

    A link that is little known is taken to be like the others of its sensor. It gets a share of its
    standard error on top, so that it is tried. On bursty links the last outcome leaves an echo that fades.

    Most arrays of the state end in (R, N * M + 1): a cell for each link, and one that idle channels
    write to. A miss is an outcome less its link's mean.

    - `sent`, `arrived`, `means`, `evidence`: each expert's counts, its estimate, and how well it did.
    - `new_sent`, `new_arrived`: the counts since the last refresh.
    - `mean`, `hope`: the mixture's estimate, without and with optimism.
    - `echo`, `fading`: what is left of the last miss, and the share of it that outlasts a slot.
    - `squares`, `products`: sums over misses in consecutive slots, from which `fading` is estimated.
    """

    def __init__(self, sensors: int, channels: int) -> None:
        self._shape = (sensors, channels)
        cells = (1, sensors * channels + 1)
        self.state = {}
        for name in ("sent", "arrived", "means", "evidence"):
            self.state[name] = np.zeros((len(MEMORIES), *cells))
        for name in ("new_sent", "new_arrived", "mean", "hope", "echo", "fading", "squares", "products"):
            self.state[name] = np.zeros(cells)
        self.state["slot"] = np.zeros((1, 1), np.int64)
        self.state["last_cell"] = np.full((1, channels), IDLE)
        self.state["last_miss"] = np.zeros((1, channels))
        self._refresh()

    def link_chances(self, observation: Observation) -> np.ndarray:
        chances = self._as_links(self.state["hope"] + self.state["echo"])
        return np.minimum(np.maximum(chances, 1e-3), 1)

    def next_link_chances(self) -> np.ndarray:
        mean = self._view("mean")
        echoes = np.array([-mean, 1 - mean]) * self._view("fading")
        return (self._view("hope") + echoes).clip(1e-3, 1)

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        state = self.state
        sensors, channels = self._shape
        cells = np.where(action == IDLE, sensors * channels, channels * action + np.arange(channels))
        where = (np.arange(len(action))[:, None], cells)
        state["new_sent"][where] += 1
        state["new_arrived"][where] += acks
        self._follow_bursts(where, acks - state["mean"][where])
        state["slot"] += 1
        if state["slot"][0, 0] % REFRESH_SLOTS == 0:
            self._refresh()

    def _follow_bursts(self, where: tuple[np.ndarray, np.ndarray], misses: np.ndarray) -> None:
        state = self.state
        _, cells = where
        # Only a link that was also used in the last slot shows how one miss follows another.
        before = state["last_miss"] * (cells == state["last_cell"])
        state["squares"][where] += before * before
        state["products"][where] += before * misses
        state["echo"][where] = misses
        state["echo"] *= state["fading"]
        state["last_cell"] = cells
        state["last_miss"] = misses

    def _refresh(self) -> None:
        self._weigh_experts()
        self._add_new_counts()
        self._estimate_by_expert()
        self._mix_experts()
        self._view("fading")[:] = _correlations(self._view("squares"), self._view("products"))

    def _weigh_experts(self) -> None:
        """Add the log-likelihood of the new outcomes to each expert's evidence."""
        evidence = self._view("evidence")
        means = self._view("means")
        arrivals = self._view("new_arrived")
        losses = self._view("new_sent") - arrivals
        evidence *= 1 - REFRESH_SLOTS / EVIDENCE_MEMORY
        evidence += arrivals * np.log(means + 1e-3) + losses * np.log(1.001 - means)
        evidence[:] = np.maximum(evidence - evidence.max(0), -MAX_DEFICIT)

    def _add_new_counts(self) -> None:
        for name in ("sent", "arrived"):
            total = self._view(name)
            new = self._view(f"new_{name}")
            total *= 1 - REFRESH_SLOTS / MEMORIES
            total += new
            new[:] = 0

    def _estimate_by_expert(self) -> None:
        sent = self._view("sent")
        arrived = self._view("arrived")
        means = self._view("means")
        estimate = _from_similar_links(sent[0], arrived[0])
        for expert, strength in enumerate(STRENGTHS):
            estimate = (arrived[expert] + strength * estimate) / (sent[expert] + strength)
            means[expert] = estimate

    def _mix_experts(self) -> None:
        sent = self._view("sent")
        evidence = self._view("evidence")
        # What holds for a sensor's other links probably holds for this one.
        pooled = evidence + evidence.sum(-1, keepdims=True)
        trust = np.exp(0.5 * pooled.clip(-50) + EXPERT_PRIOR)
        trust /= trust.sum(0)
        mean = (trust * self._view("means")).sum(0)
        errors = np.sqrt((mean * (1 - mean) + 0.02) * (trust / (sent + 1)).sum(0))
        # When a sensor's links in use have changed, those that it gave up on may have changed too.
        surprise = (1 - 2 * trust[0]).clip(0) ** 2 / (1 + sent[1] / STRENGTHS[0])
        self._view("mean")[:] = mean
        self._view("hope")[:] = mean + OPTIMISM * errors + surprise * (1 - mean)

    def _view(self, name: str) -> np.ndarray:
        """An array of the state as (..., R, N, M). Writing to it changes the state."""
        return self._as_links(self.state[name])

    def _as_links(self, cells: np.ndarray) -> np.ndarray:
        return cells[..., :-1].reshape(*cells.shape[:-1], *self._shape)

    chances = compat.OldMember("old_scheduling.chances_by_link")


def _from_similar_links(sent: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """(R, N, M): each link's chance as its sensor's mean, plus what its channel adds for all sensors."""
    weights = sent / (sent + 10)
    shares = arrived / np.maximum(sent, 1e-9)
    weighted = weights * shares
    overall = (weighted.sum((1, 2), keepdims=True) + 0.8) / (weights.sum((1, 2), keepdims=True) + 1)
    sensor = (weighted.sum(2, keepdims=True) + overall / 2) / (weights.sum(2, keepdims=True) + 0.5)
    channel = (weights * (shares - sensor)).sum(1, keepdims=True) / (weights.sum(1, keepdims=True) + 2)
    return (sensor + channel).clip(0.02, 0.98)


def _correlations(squares: np.ndarray, products: np.ndarray) -> np.ndarray:
    """The correlation of each link's outcomes in consecutive slots, drawn toward that of all links."""
    pooled = products.sum((1, 2), keepdims=True) / (squares.sum((1, 2), keepdims=True) + POOLED_PAIRS)
    return ((products + POOLED_PAIRS * pooled) / (squares + POOLED_PAIRS)).clip(-0.99, 0.99)
