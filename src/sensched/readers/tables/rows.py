"""A log as named columns and a stream of rows, whatever the format of its file."""

import itertools
import re
from collections.abc import Collection, Iterable, Iterator

from sensched import compat
from sensched.checks import InputError, some
from sensched.readers.audit.ledger import FILLER, Ledger
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.tables.vocabulary import SUMS, TOTALS, UNITS, is_called, is_number, key, outcome

SAMPLE_LINES = 200

NumberedRow = tuple[int, list[str]]
"""A line of the file, and the cells on it."""


class Rows:
    """The rows of a file. They can be gone through once, while a sample of the first stays at hand.

    Args:
        format: what the file is, in words for the user.
        names: the header.
        rows: the rows below it, each with its line.
        ledger: holds the lines of the file that never become rows.
    """

    sample: list[list[str]]
    """The first rows, without fillers."""
    filters: dict[int, str]
    """Only rows with these values in these columns are given."""
    ignored: set[int]
    """Columns that play no role, whatever they are called."""
    line: int = 0
    """The line or record of the file from which the row last given comes."""
    sums: NumberedRow | None = None
    """The last row that adds up the others."""
    bounding_lines: Collection[int] = ()
    """Lines that are no packet, but whose rows mark the first or the last slot."""
    sparse = False
    """Whether a row may lack a value because it records something else, or because the value is zero."""
    spaced = False
    """Whether spaces part the cells, so that an empty cell would shift the later ones."""
    receiver_columns: range = range(0)
    """The columns that come from a list in each record, which holds all the receivers of its packet."""

    def __init__(
        self, format: str, names: list[str], rows: Iterable[NumberedRow], ledger: Ledger | None = None
    ) -> None:
        self.ledger = ledger or Ledger()
        self.format = format
        self.names = names
        self.filters = {}
        self.ignored = set()
        rest = iter(rows)
        head = list(itertools.islice(rest, SAMPLE_LINES))
        if _starts_with_underline([row for _, row in head]):
            self.ledger.pass_over(FILLER, head.pop(0)[0], "")
        self.sample = [row for _, row in head if len(row) >= len(names) and not self.is_filler(row)]
        self._rows = itertools.chain(head, rest)

    def find(self, name: str) -> int | None:
        """The column called `name`, or None. A nested field is also found by the end of its dotted name."""
        keys = [key(own) for own in self.names]
        wanted = key(name)
        matches = [column for column, own in enumerate(keys) if own == wanted]
        if not matches:
            matches = [column for column, own in enumerate(keys) if own.endswith(f".{wanted}")]
        if len(matches) > 1:
            names = [self.names[column] for column in matches]
            raise InputError(f"{len(matches)} columns are called {name}: {some(names)}")
        return matches[0] if matches else None

    def column(self, name: str) -> int:
        """The column called `name`, which has to exist."""
        column = self.find(name)
        if column is None:
            raise InputError(f"there is no column {name}; the columns are {some(self.names, 40)}")
        return column

    def named(self, pattern: str) -> list[int]:
        """The columns whose names match `pattern`, in lower case and without punctuation."""
        return [
            column
            for column, name in enumerate(self.names)
            if column not in self.ignored and is_called(name, pattern)
        ]

    def cells(self, column: int) -> list[str]:
        """The cells of the sample that are not empty."""
        stripped = (row[column].strip() for row in self.sample)
        return [cell for cell in stripped if cell]

    def bad_cell(self, row: list[str], column: int, expected: str) -> InputError:
        """The error for a cell of the row last given, which should have been `expected`."""
        cell = row[column].strip()
        found = f"holds {cell[:40]!r}" if cell else "is empty"
        return InputError(
            f"line {self.line}: the cell of {self.names[column]} {found}, but must be {expected}"
        )

    def is_filler(self, row: list[str]) -> bool:
        """Whether a row is blank, a comment, units, totals, or the header of a second export."""
        cells = [key(cell) for cell in row[: len(self.names)]]
        filled = [cell for cell in cells if cell]
        if not filled:
            return True
        if is_comment(cells[0]) or TOTALS.fullmatch(filled[0]):
            return not self.sparse
        if cells == [key(name) for name in self.names]:
            return True
        if any(is_number(cell) or outcome(cell) is not None for cell in filled):
            return False
        return not self.sparse and are_units(filled)

    def skips_filler(self, row: list[str]) -> bool:
        """Whether the row last given is a filler. If so, the ledger has it as skipped."""
        if not self.is_filler(row):
            return False
        self.skip_as_filler(row)
        return True

    def skip_as_filler(self, row: list[str]) -> None:
        """Put the row last given into the ledger. Totals are kept, to be compared with the reading."""
        self.ledger.skip(FILLER)
        self.ledger.look_for_claim(self.line, " ".join(row))
        if row and SUMS.fullmatch(key(row[0])):
            self.sums = (self.line, row)

    def note_unused(self, used: Collection[int | None]) -> None:
        """Put the names of all other columns into the ledger."""
        self.ledger.unused_columns = [
            name for column, name in enumerate(self.names) if name and column not in used
        ]

    def numbered(self) -> Iterator[NumberedRow]:
        """All rows as they stand, of any width, each with its line."""
        for line, row in self._rows:
            self.ledger.rows += 1
            yield line, row

    def __iter__(self) -> Iterator[list[str]]:
        """Rows of the header's width. For speed, fillers of that width are left to the caller."""
        width = len(self.names)
        filters = self.filters.items()
        ledger = self.ledger
        for line, row in self._rows:
            self.line = line
            ledger.rows += 1
            # A row of totals may hold the sum of the counters, which would pass for a counter.
            if row and row[0][:1].isalpha() and not self.sparse and TOTALS.fullmatch(key(row[0])):
                self.skip_as_filler(row)
            elif len(row) != width and not self._fits(row):
                continue
            elif not filters or all(key(row[column]) == value for column, value in filters):
                yield row
            else:
                ledger.skip("left out by channel.where", by_setting=True)

    def _fits(self, row: list[str]) -> bool:
        """Whether a row of another width belongs to the table. Between spaces, cells may be missing."""
        width = len(self.names)
        if len(row) > width and not count_filled(row[width:]):
            return True
        if self.skips_filler(row):
            return False
        if self.spaced and len(row) < width and self.sample and self._fill_in(row):
            return True
        raise InputError(f"line {self.line}: {len(row)} cells, but the header has {width}")

    def _fill_in(self, row: list[str]) -> bool:
        """Put empty cells into a short `row`, where the forms of its cells show that some are missing."""
        whole = self.sample[0]
        leftmost = _places_in(whole, row)
        if leftmost is None:
            return False
        rightmost = [len(whole) - 1 - place for place in reversed(_places_in(whole[::-1], row[::-1]) or [])]
        if leftmost != rightmost:
            assume(
                "some rows lack cells, and spaces do not say which. The last that fit are taken as missing"
            )
        cells = dict(zip(leftmost, row))
        row[:] = [cells.get(column, "") for column in range(len(self.names))]
        return True

    whole_frames = compat.OldMember("old_readers.whole_frames", property)


def _places_in(whole: list[str], short: list[str]) -> list[int] | None:
    """The first places in a `whole` row that have the forms of a `short` one's cells, if any do."""
    forms = [_form(cell) for cell in whole]
    places: list[int] = []
    for cell in short:
        start = places[-1] + 1 if places else 0
        if _form(cell) not in forms[start:]:
            return None
        places.append(forms.index(_form(cell), start))
    return places if len(places) > 1 else None


def begins_like(short: list[str], whole: list[str]) -> bool:
    """Whether a `short` row has the first cells of a `whole` one."""
    return _places_in(whole, short) == list(range(len(short)))


def _form(cell: str) -> str:
    """A cell without its digits, its letters and any decimals."""
    without_decimals = re.sub(r"(?<=:\d\d)[.,]\d+", "", cell)
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", without_decimals))


def is_comment(text: str) -> bool:
    """Whether `text` starts with #. A spreadsheet's error, such as #DIV/0!, is a damaged cell instead."""
    return text[:1] == "#" and not re.match(r"(?i)#(n/a|\w+(/0)?[!?])", text)


def count_filled(row: list[str]) -> int:
    """How many cells hold more than spaces."""
    return sum(bool(cell.strip()) for cell in row)


def _starts_with_underline(rows: list[list[str]]) -> bool:
    """Dashes under the header, and nowhere else, underline it or say that there is no unit."""
    dashed = [row for row in rows if any(re.fullmatch(r"\s*-+\s*", cell) for cell in row)]
    if len(dashed) != 1:
        return False
    only_dashes = not "".join(rows[0]).strip("- ")
    # A single dash in every cell may as well be a slot of losses.
    return only_dashes and any(cell.strip() != "-" for cell in rows[0])


def are_units(cells: list[str]) -> bool:
    """Dashes alone may as well be losses."""
    known = [cell for cell in cells if UNITS.fullmatch(cell)]
    return 2 * len(known) >= len(cells) and any(cell.strip("-") for cell in known)
