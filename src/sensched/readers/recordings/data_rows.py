"""The rows that hold readings, all in the layout of the first header. A file may change it on the way."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.audit.ledger import FILLER
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.tables.rows import NumberedRow, Rows, count_filled
from sensched.readers.tables.vocabulary import is_number, key, parse_number, without_unit

# A short row's cells are moved to other columns only if they fit there so many times better.
BETTER_FIT = 5
NUMBER_OR_TIME = re.compile(r"\s*[-+.]?\d|.*\d:\d\d")


def data_rows(table: Rows, labels_first: bool) -> Iterator[list[str]]:
    """Without comments, units and totals. With `labels_first`, a first cell such as "max" names a sensor."""
    return _filled_up(table, _by_first_header(table, labels_first))


def _by_first_header(table: Rows, labels_first: bool) -> Iterator[NumberedRow]:
    names = header = distinct([key(name) for name in table.names])
    written = {name for name in table.names if name and not is_number(name)}
    for line, row in table.numbered():
        if not table.sparse and (stuck := _stuck_header(row, table.names, written)):
            assume(f"line {line}: a header follows a row that is cut short, and that row is left out")
            row = stuck
        may_be_header = not table.sparse and _holds_only_words(row, written)
        if may_be_header and (later := _later_header(table, line, row, names)):
            header = later
            table.ledger.skip(FILLER)
        elif _is_no_data(table, row, labels_first):
            table.ledger.skip(FILLER)
        elif len(row) > len(header) and count_filled(row[len(header) :]):
            raise InputError(f"line {line}: {len(row)} cells, but the header has {len(header)}")
        elif header == names:
            yield line, row
        else:
            cells = dict(zip(header, row))
            yield line, [cells.get(name, "") for name in names]


def _holds_only_words(row: list[str], names: set[str]) -> bool:
    # Most rows begin with a time, and this spares their other cells.
    if row and row[0][:1].isdigit() and row[0] not in names:
        return False
    return all(cell in names or not NUMBER_OR_TIME.match(cell) for cell in row)


def _stuck_header(row: list[str], names: list[str], written: set[str]) -> list[str] | None:
    """After a power cut, the next header may follow the start of a row on the same line."""
    if written.isdisjoint(row) or row[0] in names:
        return None
    numbers = [at for at, cell in enumerate(row) if cell not in names and NUMBER_OR_TIME.match(cell)]
    cut = max(numbers, default=0)
    joined, rest = row[cut].rstrip('"'), row[cut + 1 :]
    glued = [name for name in set(names) - set(rest) if re.search(rf"\d.*{re.escape(name)}$", joined)]
    known = len(written.intersection(rest))
    # A row of readings may name columns too, such as the warmest. But it names at most half of them,
    # and has numbers or like marks of missing ones in the others.
    only_names = cut == 0 and known > 1 and len(set(rest) - {""}) == len(rest)
    is_header = (any(glued) and known) or only_names or 2 * known > len(names)
    if not (glued or numbers) or not is_header:
        return None
    first = max(glued, key=len, default=names[0])
    return rest if first in rest else [first, *rest]


def distinct(names: list[str]) -> list[str]:
    """A name that comes again gets a number, as in "T (2)"."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return numbered


def _later_header(table: Rows, line: int, row: list[str], names: list[str]) -> list[str] | None:
    """A `row` of words in the spelling of the first header's `names`, or None if it is no header."""
    header = distinct([_as_first_spelt(cell, names) for cell in row])
    if header[: len(names)] == names and not count_filled(row[len(names) :]):
        return names
    added = [cell.strip() for cell, name in zip(row, header) if cell.strip() and name not in names]
    shared = count_filled(row) - len(added)
    if shared < max(2, len(added)):
        # Marks of missing readings are alike, while names differ.
        if len(set(row) - {""}) < max(2, len(names) - 1) or _is_no_data(table, row, labels_first=False):
            return None
        if not shared:
            assume(f"a row holds only words. If it is a header, its names are not used: {some(added, 4)}")
            return None
    left_out = f". The first one lacks {some(added)}, so that is left out" if added else ""
    assume(f"line {line} is another header, and the rows below it are read by its names{left_out}")
    return header


def _as_first_spelt(cell: str, names: list[str]) -> str:
    """One of two headers may have a comment's mark, or units, that the other lacks."""
    own = key(cell).removeprefix("#").strip() or key(cell)
    alike = (name for name in names if own == without_unit(name) or name == without_unit(own))
    return own if own in names else next(alike, own)


def _is_no_data(table: Rows, row: list[str], labels_first: bool) -> bool:
    if len(row) < len(table.names) and count_filled(row) < 2:
        # Such as a blank line, or the word that ends each of several files that were joined.
        return True
    if row[0][:1].isdigit() or not any(cell.strip(" -") for cell in row):
        # A row of missing readings still stands for a slot.
        return False
    if labels_first and not row[0].startswith("#") and any(cell[:1].isdigit() for cell in row[1:]):
        return False
    return table.is_filler(row)


def _filled_up(table: Rows, rows: Iterable[NumberedRow]) -> Iterator[list[str]]:
    """Fills up the rows that have fewer cells than the header, and says so."""
    last_whole: list[str] = []
    # For each length of a row, the first column that it lacks.
    gaps: dict[int, int] = {}
    lines = []
    lacking: dict[str, None] = {}
    # A short row is held back, since as the last of the file it may end in the middle of a number.
    held: list[list[str]] = []
    for line, row in rows:
        yield from held
        lack = len(table.names) - len(row)
        if lack <= 0:
            last_whole, gaps, held = row, {}, []
            yield row
            continue
        lines.append(line)
        if not table.spaced:
            gap = gaps[len(row)] = gaps.get(len(row)) or _gap_in(row, lack, last_whole)
            lacking |= dict.fromkeys(table.names[gap : gap + lack])
            held = [[*row[:gap], *[""] * lack, *row[gap:]]]
    table.ledger.skip("cut short", len(lines) if table.spaced else len(held))
    if count := len(lines) - len(held):
        fate = f"are taken to lack {some(list(lacking))}"
        fate = "are left out, since spaces do not say which" if table.spaced else fate
        assume(f"{count} row(s) lack cells, and {fate}; the first is line {lines[0]}")
    if held:
        assume("the last row is cut short, and is left out")


def _gap_in(row: list[str], lack: int, last_whole: list[str]) -> int:
    """At the end, unless its numbers go on far better from the last whole row with a gap elsewhere."""
    if not last_whole:
        return len(row)
    own, whole = (np.array([parse_number(cell) for cell in one]) for one in (row, last_whole))
    misfits = []
    for gap in range(1, len(row) + 1):
        before = np.delete(whole[: len(row) + lack], slice(gap, gap + lack))
        misfits.append(np.nansum(np.abs(own - before) / (np.abs(own) + np.abs(before) + 1e-9)))
    return 1 + int(np.argmin(misfits)) if BETTER_FIT * min(misfits) < misfits[-1] else len(row)
