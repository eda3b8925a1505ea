"""`channel=links`: a link of its own for each pair of sensor and channel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sensched.channels.settings import DEFAULT_CHANNELS, Settings
from sensched.checks import InputError, blame, flag, probabilities, whole
from sensched.files.documents import SCENARIO_FORMAT, check_format, read_document
from sensched.files.text import reading
from sensched.files.variables import Variables
from sensched.model.channels import Channels, TwoState
from sensched.model.scenario import check_size

# A drawn link is as good as its sensor's place, less a share that differs from channel to channel.
SENSOR_QUALITY, CHANNEL_SHARE, CORRELATION = (0.6, 1.0), (0.6, 1.0), (0.0, 0.8)


@dataclass(frozen=True, eq=False)
class Links(TwoState):
    """A Gilbert-Elliott link for each pair of sensor and channel. The gateway sees only those it uses.

    Args:
        p: (N, M), the chance of a loss after a slot in which the link was up.
        q: (N, M), the chance of an arrival after a slot in which it was down.

    Example:
        >>> Links.bernoulli([[0.9, 0.5], [0.6, 0.7], [0.2, 0.8]]).sensors
        3
    """

    def __post_init__(self) -> None:
        p, q = _matrix("p", self.p), _matrix("q", self.q)
        if p.shape != q.shape:
            raise InputError(f"p and q must have the same shape, not {p.shape} and {q.shape}")
        vars(self).update(p=p, q=q)
        super().__post_init__()

    @classmethod
    def bernoulli(cls, success: Any) -> "Links":
        """Links without memory. `success` has N rows of M chances."""
        success = _matrix("success", success)
        return cls(1 - success, success)

    def entry(self) -> dict[str, Any]:
        return {"kind": "links", "p": self.p, "q": self.q}


def build(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    given = {name: settings[name] for name in ("success", "p", "q") if settings[name] is not None}
    count = None if settings["count"] is None else whole("channel.count", settings["count"])
    if flag("channel.bursty", settings["bursty"]) and (given or settings["path"] is not None):
        raise InputError(
            "channel.bursty is for drawn links; give your own bursty links as channel.p and channel.q"
        )
    if settings["path"] is not None:
        if given:
            raise InputError(f"give channel.path or channel.{next(iter(given))}, not both")
        links = _read(settings["path"])
    elif given:
        shape = (sensors, count or DEFAULT_CHANNELS)
        filled = {
            name: np.full(shape, value) if np.isscalar(value) else value for name, value in given.items()
        }
        with blame(" and ".join(f"channel.{name}" for name in given)):
            links = links_in(Variables(filled))
    else:
        links = _drawn(sensors, count or DEFAULT_CHANNELS, settings["bursty"], rng)
    if count not in (None, links.count):
        raise InputError(f"channel.count is {count}, but the links have {links.count} channels")
    if links.sensors != sensors:
        raise InputError(
            f"channel=links needs a row for each of the {sensors} sensors, but has {links.sensors}"
        )
    return links


def restore(entry: Any) -> Channels:
    return links_in(Variables(entry))


def links_in(values: Variables) -> Links:
    """From the matrix `success`, or from `p` and `q`."""
    if "success" in values and not ("p" in values and "q" in values):
        return Links.bernoulli(values.matrix("success"))
    if "success" in values or "p" not in values or "q" not in values:
        raise InputError("links need either `success`, or both `p` and `q`, with N rows of M chances")
    return Links(values.matrix("p"), values.matrix("q"))


def _read(path: str) -> Links:
    with reading(path) as file:
        document = read_document(file)
        check_format(document, SCENARIO_FORMAT)
        top = Variables(document if isinstance(document, dict) else {"success": document})
        return links_in(Variables(inner) if isinstance(inner := top.get("channels"), dict) else top)


def _drawn(sensors: int, count: int, bursty: bool, rng: np.random.Generator) -> Links:
    check_size(sensors, count, per_pair=True)
    success = rng.uniform(*SENSOR_QUALITY, (sensors, 1)) * rng.uniform(*CHANNEL_SHARE, (sensors, count))
    change = 1 - rng.uniform(*CORRELATION, success.shape) if bursty else 1
    return Links(change * (1 - success), change * success)


def _matrix(name: str, value: Any) -> np.ndarray:
    if (matrix := probabilities(name, value)).ndim != 2:
        raise InputError(f"{name} must have a row for each sensor, and in it a chance for each channel")
    return matrix
