"""Makes a `Survey` of a K7 file: the delivery ratios to one gateway, round by round."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sensched.checks import InputError, choice, listed, some
from sensched.problem.channels.survey import Survey
from sensched.readers.audit.cross_checks import Evidence, Reading
from sensched.readers.audit.ledger import DUPLICATES, Ledger
from sensched.readers.audit.reader_warnings import Advice, assume
from sensched.readers.audit.stage import audited
from sensched.readers.surveys.k7_rows import node_name, read_rows, rounds_by_time, rounds_by_turns
from sensched.readers.text import reading

if TYPE_CHECKING:
    from pandas import DataFrame, Series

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

    def __post_init__(self) -> None:
        if self.missing is not None:
            choice("channel.missing", self.missing, (LOST, UNCHANGED))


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
        The links from those nodes to the gateway, and their mean ratios in the other direction.
    """
    settings = SurveySettings(gateway, columns, sensors, missing)
    with reading(path) as file:
        return audited(file, file.name, understand_survey, settings, "channel")(**replay)


def understand_survey(file: Path, settings: SurveySettings) -> Reading[partial[Survey]]:
    """The result makes the `Survey`, given how it is to be replayed."""
    heard, ledger = read_rows(file)
    if settings.gateway is None:
        listing = some(_in_order(heard.dst), LISTED_NODES)
        raise InputError(f"name the gateway's node with channel.gateway; the file has {listing}")
    [gateway] = _chosen("channel.gateway", [settings.gateway], heard.dst, "the nodes that heard any other")
    reached = heard.src[(heard.dst == gateway) & (heard.pdr > 0)]
    nodes = _chosen("channel.sensors", settings.sensors, reached, f"the nodes that {gateway} heard")
    channels = _chosen("channel.columns", settings.columns, heard.channel, "the channels")
    heard["round"] = rounds_by_time(heard) if settings.missing == UNCHANGED else rounds_by_turns(heard)
    listed_ratios = _listed_ratios(heard, gateway, nodes, channels, ledger)
    if settings.missing is None and ledger.kept[DUPLICATES] > MERGED * ledger.kept["bursts"]:
        assume(
            "many links have several rows in what is taken for one round, and the last of them holds",
            Advice("if the file lists only changes", missing=UNCHANGED),
        )
    success = _filled(listed_ratios, settings.missing)
    links: dict[str, Any] = {name: success[:, :, place].any(1) for place, name in enumerate(channels)}
    evidence = Evidence(ledger, slots=success.size, links=links, link_word="channel ")
    downlink = _downlink(heard, gateway, nodes, channels, settings.missing)
    summary = (
        f"K7 survey, {len(success)} round(s), {len(nodes)} sensor(s) heard by node {gateway} "
        f"on {len(channels)} channel(s), delivery {success.mean():.1%}"
    )
    return Reading(partial(Survey, success, nodes, channels, downlink=downlink), summary, evidence)


def _downlink(
    heard: "DataFrame", gateway: str, nodes: tuple[str, ...], channels: tuple[str, ...], missing: str | None
) -> np.ndarray | None:
    """The mean ratios (nodes, channels) from `gateway`. None if the survey did not measure that direction."""
    if not (heard.src == gateway).any():
        return None
    reversed_links = heard.rename(columns={"src": "dst", "dst": "src"})
    # The file's ledger accounts only for the rows that are scored.
    ratios = _listed_ratios(reversed_links, gateway, nodes, channels, Ledger())
    return _filled(ratios, missing or LOST).mean(0)


def _in_order(column: "Series") -> list[str]:
    """The names that occur in `column`: numbers by their value, and then words."""
    return sorted(column.unique(), key=lambda name: (int(name) if name.isdecimal() else np.inf, name))


def _chosen(setting: str, given: Any, column: "Series", what: str) -> tuple[str, ...]:
    """The names that the user has `given`, or else all that occur in `column`."""
    offered = _in_order(column)
    chosen = offered if given is None else [node_name(one) for one in listed(given)]
    listing = some(offered, LISTED_NODES)
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"{setting} must name one or more of {what}, each once: {listing}")
    for name in chosen:
        if name not in offered:
            raise InputError(f"{setting} names {name}, but {what} are {listing}")
    return tuple(chosen)


def _listed_ratios(
    heard: "DataFrame", gateway: str, nodes: tuple[str, ...], channels: tuple[str, ...], ledger: Ledger
) -> np.ndarray:
    """The delivery ratios to `gateway`, (rounds, nodes, channels). They are NaN where no row gives one."""
    shape = (heard["round"].max() + 1, len(nodes), len(channels))
    if np.prod(shape, dtype=float) > MAX_ENTRIES:
        raise InputError(f"too large: rounds times sensors times channels may be at most {MAX_ENTRIES:,}")
    used = heard[(heard.dst == gateway) & heard.src.isin(nodes) & heard.channel.isin(channels)]
    # Of several rows for one burst, the last holds.
    holding = used.drop_duplicates(["round", "src", "channel"], keep="last")
    rows = holding.src.map({name: place for place, name in enumerate(nodes)})
    columns = holding.channel.map({name: place for place, name in enumerate(channels)})
    ratios = np.full(shape, np.nan)
    ratios[holding["round"].to_numpy(), rows.to_numpy(int), columns.to_numpy(int)] = holding.pdr
    all_rows, used_rows, holding_rows = (part.index.nunique() for part in (heard, used, holding))
    ledger.kept = {"bursts": holding_rows, DUPLICATES: used_rows - holding_rows}
    ledger.skip("of other nodes or channels", all_rows - used_rows, by_setting=True)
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
