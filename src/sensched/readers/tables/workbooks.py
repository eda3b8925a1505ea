"""A sheet of an .xlsx workbook as lines of delimited text.

Formulas give their saved values, and never run.
"""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sensched.checks import InputError, some
from sensched.readers.tables.vocabulary import key
from sensched.readers.text import FREE_EXPANSION, MAX_BYTES, MAX_RATIO

MAX_ROWS, MAX_COLUMNS = 2**20, 2000


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def sheet_lines(path: Path, sheet: Any) -> Iterator[str]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > (limit := min(MAX_BYTES, max(FREE_EXPANSION, MAX_RATIO * path.stat().st_size))):
            raise InputError(f"too large: it expands past {limit // 2**20:,} MB")
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):
                chosen = _chosen(
                    openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets, sheet
                )
            yield from _lines(chosen)
    except InputError:
        raise
    except Exception:  # openpyxl raises whatever the damaged bytes lead it to.
        raise InputError("this is an archive or a damaged workbook; save it as .xlsx or as text") from None


def _chosen(sheets: list[Any], sheet: Any) -> Any:
    titles = some([one.title for one in sheets])
    for one in sheets:
        # Some programs state a wrong size, which would cut rows off.
        one.reset_dimensions()
    if sheet is not None:
        if not (found := [one for one in sheets if key(one.title) == key(str(sheet))]):
            raise InputError(f"there is no sheet {sheet}; the sheets are {titles}")
        return found[0]
    used = [one for one in sheets if _has_numbers(one)] or sheets[:1]
    if len(used) > 1:
        raise InputError(f"choose one of the sheets {titles}, as with channel.sheet={used[0].title}")
    return used[0]


def _has_numbers(sheet: Any) -> bool:
    """Whether it may be a log, and not a page of notes."""
    rows = sheet.iter_rows(max_row=200, max_col=200, values_only=True)
    return sum(any(str(cell)[:1].isdigit() or isinstance(cell, bool) for cell in row) for row in rows) > 2


def _lines(sheet: Any) -> Iterator[str]:
    buffer, width = io.StringIO(), 0
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        if number > MAX_ROWS:
            raise InputError(f"too large: a sheet has at most {MAX_ROWS:,} rows")
        cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row[:MAX_COLUMNS]]
        width = max(width, len(cells))
        writer.writerow(cells + [""] * (width - len(cells)))
        yield buffer.getvalue()
        buffer.seek(0)
        buffer.truncate()
