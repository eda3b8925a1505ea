"""Opens users' text files however they were saved: gzipped or plain, in UTF-8, UTF-16 or Windows-1252."""

import codecs
import gzip
import io
import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from sensched.checks import InputError, blame

log = logging.getLogger(__name__)

# Logs are streamed, while a document is held in memory whole.
MAX_BYTES, MAX_DOCUMENT_BYTES = 4 * 2**30, 2**28
MAX_LINES = 50_000_000
# Very regular logs do compress a thousandfold, so the ratio only counts above this size.
FREE_EXPANSION, MAX_RATIO = 2**28, 200
CHUNK = 2**22
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def reading(path: str | Path) -> Iterator[Path]:
    """Yield the path of an existing file, and name it in any error raised inside."""
    with blame(path):
        file = Path(str(path)).expanduser()
        try:
            if not file.is_file():
                raise InputError("this is not a file" if file.exists() else "there is no such file")
            yield file
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError("the compressed file is damaged or cut short") from None
        except UnicodeError:
            raise InputError("this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8") from None
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}") from None


def open_text(path: Path, max_bytes: int = MAX_BYTES, long_lines: bool = False) -> IO[str]:
    """Open `path` after one quick pass that enforces the limits and settles the encoding."""
    if (encoding := _survey(path, max_bytes, long_lines)) != "cp1252":
        return io.TextIOWrapper(_open_bytes(path), encoding)
    # Nothing in a file tells its code page. Numbers read the same in all of them.
    log.warning("%s is not UTF-8 and is read as Windows-1252; if names look wrong, save it as UTF-8", path)
    return io.TextIOWrapper(_open_bytes(path), encoding, errors="backslashreplace")


def peek(path: Path, size: int = 8192) -> str:
    """The start of a file as text, to tell its format by. Bytes that are no text are left out."""
    with _open_bytes(path) as file:
        start = file.read(size)
    return start.decode(_marked_encoding(start), "ignore")


def _open_bytes(path: Path) -> Any:
    with path.open("rb") as file:
        compressed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if compressed else path.open("rb")


def _survey(path: Path, max_bytes: int, long_lines: bool) -> str:
    limit = min(max_bytes, max(FREE_EXPANSION, MAX_RATIO * path.stat().st_size))
    utf8, encoding, size, lines = codecs.getincrementaldecoder("utf-8")(), "", 0, 0
    with _open_bytes(path) as file:
        while chunk := file.read(CHUNK):
            if not size and chunk.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError("this is a spreadsheet or an archive; save it as text, or a log as .xlsx")
            encoding = encoding or _marked_encoding(chunk)
            ends = chunk.count(b"\n") or chunk.count(b"\r")
            size, lines = size + len(chunk), lines + ends
            if size > limit or lines > MAX_LINES:
                raise InputError(f"too large: it expands past {limit // 2**20:,} MB or {MAX_LINES:,} lines")
            if len(chunk) == CHUNK and not ends and not long_lines:
                raise InputError(f"it has a line of over {CHUNK // 2**20} MB, so it is not a table")
            if encoding == "utf-8-sig":
                try:
                    utf8.decode(chunk, final=len(chunk) < CHUNK)
                except UnicodeDecodeError:
                    encoding = "cp1252"
    if not size:
        raise InputError("the file is empty")
    return encoding


def _marked_encoding(start: bytes) -> str:
    for mark, encoding in MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"
