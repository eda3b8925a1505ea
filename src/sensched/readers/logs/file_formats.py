"""Opens a packet log as rows. Its format is told by its contents, since the names of files say little."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sensched.checks import InputError
from sensched.readers.audit.reader_warnings import Unsettled
from sensched.readers.logs.free_text import pattern_rows
from sensched.readers.logs.layout_detection import LooksLikeProse
from sensched.readers.logs.pattern_advice import refusal_of_prose
from sensched.readers.logs.ping import is_ping, ping_rows
from sensched.readers.logs.settings import LogSettings
from sensched.readers.surveys.k7_rows import is_k7
from sensched.readers.tables.delimited import Table
from sensched.readers.tables.json_rows import is_json, record_rows
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import key
from sensched.readers.tables.workbooks import is_workbook, sheet_lines
from sensched.readers.text import open_text, peek

# So many bytes tell the format.
START_BYTES = 2**16


@contextmanager
def open_rows(path: Path, settings: LogSettings) -> Iterator[Rows]:
    """Yield the rows of a log, with `settings.where` and `settings.ignore` applied."""
    with ExitStack() as open_files:
        if is_workbook(path):
            table = _workbook_rows(path, settings)
        else:
            table = _text_rows(path, settings, open_files)
        table.filters = {table.column(name): key(value) for name, value in settings.filters}
        table.ignored = {table.column(name) for name in settings.ignore}
        try:
            yield table
        except InputError as refusal:
            # Words between spaces can pass for a table, until a cell makes no sense.
            if isinstance(refusal, LooksLikeProse) or (table.spaced and not isinstance(refusal, Unsettled)):
                raise refusal_of_prose(str(refusal), peek(path, START_BYTES)) from None
            raise


def _workbook_rows(path: Path, settings: LogSettings) -> Rows:
    table = Table(sheet_lines(path, settings.sheet), settings.expected_names)
    table.format = "workbook"
    return table


def _text_rows(path: Path, settings: LogSettings, open_files: ExitStack) -> Rows:
    if settings.sheet is not None:
        raise InputError("channel.sheet is for a workbook, and this is none")
    start = peek(path, START_BYTES)
    if settings.pattern is not None:
        return pattern_rows(open_files.enter_context(open_text(path)), settings.pattern)
    if is_k7(start):
        raise InputError(
            "this is a K7 site survey and no packet log: use channel=survey with channel.gateway=NODE"
        )
    if is_json(start):
        return record_rows(path, start, settings.expected_names)
    lines = open_files.enter_context(open_text(path))
    if is_ping(start):
        return ping_rows(lines)
    try:
        return Table(lines, settings.expected_names)
    except InputError as error:
        raise refusal_of_prose(str(error), start) from None
