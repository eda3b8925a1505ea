"""Makes a `Survey` of a K7 file: the delivery ratios to one gateway, round by round."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, blame, choice, listed, some
from sensched.problem.channels.survey import Survey
from sensched.readers.audit.cross_checks import Delivery, Evidence
from sensched.readers.audit.ledger import DUPLICATES
from sensched.readers.audit.reader_warnings import Advice, assume
from sensched.readers.audit.stage import audited
from sensched.readers.surveys.k7_rows import Heard, node_name, read_rows
from sensched.readers.surveys.rounds import rounds_by_time, rounds_by_turns

MAX_ENTRIES = 20_000_000
# A message lists at most so many nodes.
LISTED_NODES = 100
LOST = "lost"
UNCHANGED = "unchanged"
# A link goes unheard when it is weak. Missing rows get a warning if the delivery would be so much higher with
# each link's last ratio in their place, and if those ratios are this good on average.
AT_STAKE = 0.1
GOOD_LINK = 0.7
# Rounds get a warning if they hold so many duplicates for each burst.
MERGED = 0.1


@dataclass(frozen=True)
class SurveySettings:
    """The arguments of `read_survey`, which explains each."""

    gateway: Any
    columns: Any = None
    sensors: Any = None
    missing: str | None = None


@dataclass(frozen=True)
class Ratios:
    """The `success` (rounds, N, M) of the links from the `nodes` to the `gateway`, on the `channels`."""

    success: np.ndarray
    nodes: tuple[str, ...]
    channels: tuple[str, ...]
    gateway: str
    evidence: Evidence

    def summary(self) -> str:
        return (
            f"K7 survey, {len(self.success)} round(s), {len(self.nodes)} sensor(s) heard by node "
            f"{self.gateway} on {len(self.channels)} channel(s), delivery {self.success.mean():.1%}"
        )


def read_survey(
    path: str | Path,
    gateway: Any,
    columns: Any = None,
    sensors: Any = None,
    missing: Any = None,
    **replay: Any,
) -> Survey:
    """Read a site survey in the K7 format.

    Args:
        path: the file, plain or gzipped.
        gateway: the node that receives.
        columns: the radio channels to use. None is all.
        sensors: the nodes that send. None is all that the gateway heard, in numeric order.
        missing: what a burst without a row means: "lost", or "unchanged" in a file that lists only changes.
            None is "lost", with a warning if the file looks otherwise.
        replay: `slots_per_round` and `train_fraction`, as for `Survey`.

    Returns:
        The links from those nodes to the gateway.
    """
    success, nodes, names = read_k7(path, gateway, columns, sensors, missing)
    with blame(path):
        return Survey(success, nodes, names, **replay)


def read_k7(
    path: Any, gateway: Any, columns: Any, sensors: Any, missing: Any = None
) -> tuple[np.ndarray, tuple[str, ...], tuple[str, ...]]:
    """The ratios (rounds, N, M) at which `gateway` heard the others, and the nodes' and channels' names."""
    if missing is not None:
        choice("channel.missing", missing, (LOST, UNCHANGED))
    found = audited(path, _understand, SurveySettings(gateway, columns, sensors, missing), "channel")
    return found.success, found.nodes, found.channels


def _understand(file: Path, settings: SurveySettings) -> Ratios:
    heard = read_rows(file)
    receiver = _chosen_gateway(heard, settings.gateway)
    senders = _chosen_senders(heard, receiver, settings.sensors)
    offered = _in_order(heard.channel_names, heard.channels)
    channels = _chosen("channel.columns", settings.columns, heard.channel_names, offered, "the channels")
    listed_ratios = _listed_ratios(heard, receiver, senders, channels, by_time=settings.missing == UNCHANGED)
    if settings.missing is None and heard.ledger.kept[DUPLICATES] > MERGED * heard.ledger.kept["bursts"]:
        assume(
            "many links have several rows in what is taken for one round, and the last of them holds",
            Advice("if the file lists only changes", missing=UNCHANGED),
        )
    success = _filled(listed_ratios, settings.missing)
    nodes = tuple(heard.node_names[sender] for sender in senders)
    names = tuple(heard.channel_names[channel] for channel in channels)
    rounds_heard = success.any(1).sum(0).tolist()
    links = {name: Delivery(len(success), rounds) for name, rounds in zip(names, rounds_heard)}
    evidence = Evidence(heard.ledger, slots=success.size, links=links, link_word="channel ")
    return Ratios(success, nodes, names, heard.node_names[receiver], evidence)


def _in_order(names: list[str], indices: np.ndarray) -> list[str]:
    """The names that occur in `indices`: numbers by their value, and then words."""
    present = sorted(names[index] for index in np.unique(indices))
    numbers = [name for name in present if name.isdecimal()]
    words = [name for name in present if not name.isdecimal()]
    return sorted(numbers, key=int) + words


def _chosen_gateway(heard: Heard, gateway: Any) -> int:
    offered = _in_order(heard.node_names, heard.receivers)
    if gateway is None:
        raise InputError(
            f"name the gateway's node with channel.gateway; the file has {some(offered, LISTED_NODES)}"
        )
    what = "the nodes that heard any other"
    [receiver] = _chosen("channel.gateway", [gateway], heard.node_names, offered, what)
    return receiver


def _chosen_senders(heard: Heard, receiver: int, sensors: Any) -> list[int]:
    reached = (heard.receivers == receiver) & (heard.ratios > 0)
    offered = _in_order(heard.node_names, heard.senders[reached])
    what = f"the nodes that {heard.node_names[receiver]} heard"
    return _chosen("channel.sensors", sensors, heard.node_names, offered, what)


def _chosen(setting: str, given: Any, names: list[str], offered: list[str], what: str) -> list[int]:
    """The indices into `names` of those that the user has `given`, or else of all that are `offered`."""
    chosen = offered if given is None else [node_name(one) for one in listed(given)]
    listing = some(offered, LISTED_NODES)
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"{setting} must name one or more of {what}, each once: {listing}")
    for name in chosen:
        if name not in offered:
            raise InputError(f"{setting} names {name}, but {what} are {listing}")
    return [names.index(name) for name in chosen]


def _listed_ratios(
    heard: Heard, receiver: int, senders: list[int], channels: list[int], by_time: bool
) -> np.ndarray:
    """The delivery ratios to `receiver`, (rounds, senders, channels). They are NaN where no row gives one."""
    rounds = rounds_by_time(heard) if by_time else rounds_by_turns(heard)
    shape = (rounds.max() + 1, len(senders), len(channels))
    if np.prod(shape, dtype=float) > MAX_ENTRIES:
        raise InputError(f"too large: rounds times sensors times channels may be at most {MAX_ENTRIES:,}")
    rows = _places(senders, len(heard.node_names))[heard.senders]
    columns = _places(channels, len(heard.channel_names))[heard.channels]
    used = np.flatnonzero((heard.receivers == receiver) & (rows >= 0) & (columns >= 0))
    cells = np.ravel_multi_index((rounds[used], rows[used], columns[used]), shape)
    # Of several rows for one burst, the last holds.
    distinct, from_the_end = np.unique(cells[::-1], return_index=True)
    holding = used[::-1][from_the_end]
    ratios = np.full(shape, np.nan)
    ratios.flat[distinct] = heard.ratios[holding]
    all_rows, used_rows, holding_rows = (
        len(np.unique(heard.rows[one])) for one in (slice(None), used, holding)
    )
    heard.ledger.kept = {"bursts": holding_rows, DUPLICATES: used_rows - holding_rows}
    heard.ledger.skip("of other nodes or channels", all_rows - used_rows, by_setting=True)
    return ratios


def _filled(ratios: np.ndarray, missing: str | None) -> np.ndarray:
    """`ratios` without NaN. Before a link's first row, nothing was heard of it in either case."""
    is_listed = ~np.isnan(ratios)
    as_lost = np.nan_to_num(ratios)
    last_listed = np.maximum.accumulate(np.arange(len(ratios))[:, None, None] * is_listed)
    as_unchanged = np.take_along_axis(as_lost, last_listed, 0)
    held = as_unchanged[~is_listed & (is_listed.cumsum(0) > 0)]
    if missing is None and held.sum() > AT_STAKE * ratios.size and held.mean() > GOOD_LINK:
        assume(
            f"{np.mean(~is_listed):.0%} of the bursts have no row, though their links were good before. They "
            f"are taken as lost, for a delivery of {as_lost.mean():.0%} and not {as_unchanged.mean():.0%}",
            Advice("if the file lists only changes", missing=UNCHANGED),
            Advice("if not", missing=LOST),
        )
    return as_unchanged if missing == UNCHANGED else as_lost


def _places(chosen: list[int], count: int) -> np.ndarray:
    """For each index below `count`, its place in `chosen`, or -1."""
    places = np.full(count, -1)
    places[chosen] = range(len(chosen))
    return places
