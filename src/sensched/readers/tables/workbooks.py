"""A sheet of an .xlsx workbook as lines of delimited text.

Formulas give their saved values, and never run.
"""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from sensched.checks import InputError, some
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.tables.vocabulary import key
from sensched.readers.text import CHUNK, ZIP_MARK, expansion_limit

MAX_ROWS = 2**20
MAX_COLUMNS = 2000
FORMULA = re.compile(rb"<(\w+:)?f[ />]")
UNSAVED = "=formula"
"""What the cell of a formula holds if its value was never saved, as when a program wrote the workbook."""
SAVE_AGAIN = "To have them computed, open the workbook in a spreadsheet program, and save it"


def is_workbook(path: Path) -> bool:
    """Whether the file is a zip archive, as every .xlsx is."""
    with path.open("rb") as file:
        return file.read(len(ZIP_MARK)) == ZIP_MARK


def sheet_lines(path: Path, sheet: Any, setting: str = "channel.sheet") -> Iterator[str]:
    """The rows of the sheet with the title `sheet`, split by tabs. None is the one sheet with numbers.

    A message tells the user to choose one with `setting`.
    """
    import openpyxl

    try:
        with path.open("rb") as file, zipfile.ZipFile(path) as archive:
            limit = expansion_limit(path)
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise InputError(f"too large: it expands past {limit // 2**20:,} MB")
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                chosen = _chosen(book.worksheets, sheet, setting)
                rows = chosen.iter_rows(values_only=True)
                if _has_formulas(archive):
                    written = openpyxl.load_workbook(file, read_only=True)[chosen.title]
                    written.reset_dimensions()
                    rows = (list(map(_value, *both)) for both in zip(chosen.iter_rows(), written.iter_rows()))
            yield from _lines(rows)
    except InputError:
        raise
    except Exception:  # openpyxl raises whatever the damaged bytes lead it to.
        raise InputError("this is an archive or a damaged workbook; save it as .xlsx or as text") from None


def _chosen(sheets: list[Any], sheet: Any, setting: str) -> Any:
    titles = some([one.title for one in sheets])
    for one in sheets:
        # Some programs state a wrong size, which would cut rows off.
        one.reset_dimensions()
    if sheet is not None:
        found = [one for one in sheets if key(one.title) == key(str(sheet))]
        if not found:
            raise InputError(f"there is no sheet {sheet}; the sheets are {titles}")
        return found[0]
    used = [one for one in sheets if _has_numbers(one)] or sheets[:1]
    if len(used) > 1:
        raise InputError(f"choose one of the sheets {titles}, as with {setting}={used[0].title}")
    return used[0]


def _has_numbers(sheet: Any) -> bool:
    """Whether it may be a log, and not a page of notes."""
    rows = sheet.iter_rows(max_row=200, max_col=200, values_only=True)
    numeric = (any(isinstance(cell, bool) or re.match(r"-?\d", str(cell)) for cell in row) for row in rows)
    return sum(numeric) > 2


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    """Telling which cells hold one takes a second pass, which most workbooks are spared."""
    for name in archive.namelist():
        with archive.open(name) as member:
            if "worksheets/" in name and any(map(FORMULA.search, iter(lambda: member.read(CHUNK), b""))):
                return True
    return False


def _value(saved: Any, written: Any) -> Any:
    """A cell's `saved` value. A formula that has none must not pass for an empty cell."""
    # A formula that gave an empty text is saved as text.
    if written.data_type == "f" and saved.value is None and saved.data_type == "n":
        assume(f"column {written.column_letter} holds formulas without saved values. {SAVE_AGAIN}")
        return UNSAVED
    return saved.value


def _lines(rows: Iterable[Any]) -> Iterator[str]:
    width = 0
    # The writer returns what its file's `write` does, which is here the line itself.
    writer = csv.writer(SimpleNamespace(write=str), delimiter="\t", lineterminator="\n")
    for number, row in enumerate(rows):
        if number > MAX_ROWS:
            raise InputError(f"too large: a sheet has at most {MAX_ROWS:,} rows")
        cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row[:MAX_COLUMNS]]
        width = max(width, len(cells))
        yield writer.writerow(cells + [""] * (width - len(cells)))
