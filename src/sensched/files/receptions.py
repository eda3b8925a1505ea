"""Reception logs: a row for each received packet, the losses being gaps in a counter."""

import re
from array import array
from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from sensched.checks import InputError
from sensched.files.counters import unwrap
from sensched.files.tables import Table, key

MAX_CELLS = 500_000_000
COUNTER_NAMES = r"seq(uence)?(no|num|number|nr)?|fcnt(up)?|(frame|packet|pkt)?(counter|cnt)"
FRAME_NAMES = r"(frame|packet|pkt)(no|num|number|nr|id)?"
LINK_NAMES = r"(gateway|gw|link|receiver)(id|name|eui)?"
SENDER_NAMES = r"dev(eui|addr)|(device|node|sender|sensor)(id|name)?"


class Link(NamedTuple):
    name: str
    first_slot: int
    outcomes: np.ndarray


def _role(table: Table, setting: str, given: str | None, *patterns: str) -> int | None:
    """The column that the user gave for a role, or else the only one whose name fits it."""
    if given is not None:
        return table.column(str(given))
    found = next((columns for pattern in patterns if (columns := table.named(pattern))), [])
    if len(found) > 1:
        raise InputError(f"choose one of {', '.join(table.names[c] for c in found)} with channel.{setting}")
    return found[0] if found else None


def read_receptions(
    table: Table, wanted: list[str], counter: str | None, link: str | None, bits: int | None
) -> list[Link]:
    counter_column = _role(table, "counter", counter, COUNTER_NAMES, FRAME_NAMES)
    if counter_column is None:
        raise InputError(f"name the counter with channel.counter; the columns are {', '.join(table.names)}")
    link_column = _role(table, "link", link, LINK_NAMES)
    senders = [column for column in table.named(SENDER_NAMES) if column != link_column]
    counters, lines, links, names = _receptions(table, counter_column, link_column, senders)
    numbers = {key(name): number for number, name in enumerate(names)}
    if absent := [name for name in wanted if key(name) not in numbers]:
        raise InputError(f"there is no column or link {absent[0]}; the links are {', '.join(names[:20])}")
    chosen = [numbers[key(name)] for name in wanted] or [numbers[name] for name in sorted(numbers)]
    # Receivers of one sender share its counter. Senders, and rows sorted by link, count apart.
    apart = link_column in table.named(SENDER_NAMES) or np.count_nonzero(np.diff(links)) < len(names)
    slots = np.zeros_like(counters)
    for rows in [links == number for number in chosen] if apart else [np.ones(len(links), bool)]:
        slots[rows], restarted = unwrap(counters[rows], lines[rows], bits)
        if apart and restarted and len(chosen) > 1:
            raise InputError("links whose counters restart cannot be lined up: sort by time, or choose one")
    heard = [slots[links == number] for number in chosen]
    if (cells := sum(int(np.ptp(own)) + 1 for own in heard)) > MAX_CELLS:
        raise InputError(f"too large: the counters span {cells:,} packets, and the limit is {MAX_CELLS:,}")
    return [_link(names[number], own) for number, own in zip(chosen, heard)]


def _receptions(
    table: Table, counter_column: int, link_column: int | None, senders: list[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Each row's counter, line and link number, and the links' names."""
    counters, lines, links = array("q"), array("q"), array("i")
    telling = senders if link_column is None else [*senders, link_column]
    identity: Callable[[list[str]], Any] = itemgetter(*telling) if telling else lambda row: None
    known: dict[Any, int] = {}
    names: dict[str, str] = {}
    first: list[str] = []
    for row in table:
        if not ((cell := row[counter_column]).isdecimal() and len(cell) < 19):
            if table.is_filler(row):
                continue
            # Three zeros after the mark could also be a thousand.
            if not (match := re.fullmatch(r"\s*(\d{1,18})([.,](?!000\s*$)0+)?\s*", cell)):
                raise table.bad_cell(row, counter_column, "a whole number of at least 0, without separators")
            cell = match[1]
        if (number := known.get(who := identity(row))) is None:
            first = first or row
            _check_sender(table, first, row, senders)
            name = "link" if link_column is None else " ".join(row[link_column].split())
            if link_column is not None and not name:
                raise table.bad_cell(row, link_column, "the name of a link")
            names.setdefault(key(name), name)
            number = known[who] = list(names).index(key(name))
        counters.append(int(cell))
        lines.append(table.line)
        links.append(number)
    if not counters:
        raise InputError("it has no received packets" + " that match channel.where" * bool(table.filters))
    return np.asarray(counters), np.asarray(lines), np.asarray(links), list(names.values())


def _check_sender(table: Table, first: list[str], row: list[str], senders: list[int]) -> None:
    """A LoRaWAN device gets a new address when it rejoins, so its fixed DevEUI decides if given."""
    for column in set(table.named("deveui")) & set(senders) or senders:
        if key(row[column]) != key(first[column]):
            name = table.names[column]
            raise InputError(
                f"line {table.line}: {name} changes from {first[column]} to {row[column]}; each sender has "
                f"its own counter: add +channel.where.{name}={first[column].strip()} or channel.link={name}"
            )


def _link(name: str, slots: np.ndarray) -> Link:
    outcomes = np.zeros(np.ptp(slots) + 1, bool)
    outcomes[slots - slots.min()] = True
    return Link(name, int(slots.min()), outcomes)
