"""Opens users' text files however they were saved: gzipped or plain, in UTF-8, UTF-16 or Windows-1252."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from sensched.checks import InputError, blame
from sensched.readers.audit.reader_warnings import assume

# Logs are streamed, while a document is held in memory whole.
MAX_BYTES = 4 * 2**30
MAX_DOCUMENT_BYTES = 2**28
MAX_LINES = 50_000_000
# Very regular logs do compress a thousandfold, so the ratio only counts above this size.
FREE_EXPANSION = 2**28
MAX_RATIO = 200
CHUNK = 2**22
GZIP_MARK = b"\x1f\x8b"
ZIP_MARK = b"PK\x03\x04"
XLS_MARK = b"\xd0\xcf\x11\xe0"
# Those of pcap, in both byte orders and with both kinds of timestamp, and that of pcapng.
CAPTURE_MARKS = (
    b"\xd4\xc3\xb2\xa1",
    b"\xa1\xb2\xc3\xd4",
    b"\x4d\x3c\xb2\xa1",
    b"\xa1\xb2\x3c\x4d",
    b"\n\r\r\n",
)
BINARY_FORMATS = {
    (ZIP_MARK, XLS_MARK): "this is a spreadsheet or an archive; save it as text, or a log as .xlsx",
    CAPTURE_MARKS: (
        "this is a packet capture. Make a table of it first, for IEEE 802.15.4 with: tshark -r FILE "
        "-Y wpan.frame_type==1 -T fields -E header=y -e frame.time_epoch -e wpan.src16 -e wpan.seq_no "
        "> log.tsv"
    ),
    (
        b"Octave-1-",
    ): "this is Octave's binary format. In Octave, load it and write it again with: save -v7 FILE.mat",
}
# The first bytes by which a text states its encoding.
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
    """Open a file as text, after one quick pass that enforces the limits and settles the encoding.

    Args:
        path: the file.
        max_bytes: the most that it may hold once it is expanded.
        long_lines: whether a line may run to megabytes, as in a document but never in a table.
    """
    encoding = _find_encoding(_checked_chunks(path, max_bytes, long_lines))
    if encoding != "cp1252":
        return io.TextIOWrapper(_open_bytes(path), encoding)
    # Nothing in a file tells its code page. Numbers read the same in all of them.
    assume(f"{path} is not UTF-8 and is read as Windows-1252; if names look wrong, save it as UTF-8")
    return io.TextIOWrapper(_open_bytes(path), encoding, errors="backslashreplace")


def peek(path: Path, size: int = 8192) -> str:
    """The start of a file as text, to tell its format by. Bytes that are no text are left out."""
    start = first_bytes(path, size)
    return start.decode(_marked_encoding(start), "ignore")


def expansion_limit(path: Path, max_bytes: int = MAX_BYTES) -> int:
    """The most bytes to which a compressed file may expand."""
    believable = max(FREE_EXPANSION, MAX_RATIO * path.stat().st_size)
    return min(max_bytes, believable)


def refuse_known_binaries(start: bytes) -> None:
    """Say what a file is, and how to convert it, if its first bytes tell of a format that is not read."""
    for marks, message in BINARY_FORMATS.items():
        if start.startswith(marks):
            raise InputError(message)


def first_bytes(path: Path, size: int) -> bytes:
    """Those of the expanded file."""
    with _open_bytes(path) as file:
        return bytes(file.read(size))


def _open_bytes(path: Path) -> Any:
    with path.open("rb") as file:
        compressed = file.read(len(GZIP_MARK)) == GZIP_MARK
    return gzip.open(path) if compressed else path.open("rb")


def _checked_chunks(path: Path, max_bytes: int, long_lines: bool) -> Iterator[bytes]:
    """The expanded file, piece by piece, for as long as it keeps within the limits."""
    limit = expansion_limit(path, max_bytes)
    size = 0
    lines = 0
    with _open_bytes(path) as file:
        for chunk in iter(lambda: file.read(CHUNK), b""):
            if size == 0:
                refuse_known_binaries(chunk)
            line_ends = chunk.count(b"\n") or chunk.count(b"\r")
            size += len(chunk)
            lines += line_ends
            if size > limit or lines > MAX_LINES:
                raise InputError(f"too large: it expands past {limit // 2**20:,} MB or {MAX_LINES:,} lines")
            if len(chunk) == CHUNK and not line_ends and not long_lines:
                raise InputError(f"it has a line of over {CHUNK // 2**20} MB, so it is not a table")
            yield chunk


def _find_encoding(chunks: Iterator[bytes]) -> str:
    """The encoding that the start shows, or Windows-1252 if what should be UTF-8 turns out not to be."""
    utf8 = codecs.getincrementaldecoder("utf-8")()
    encoding = None
    for chunk in chunks:
        if encoding is None:
            encoding = _marked_encoding(chunk)
        if encoding == "utf-8-sig":
            try:
                utf8.decode(chunk, final=len(chunk) < CHUNK)
            except UnicodeDecodeError:
                encoding = "cp1252"
    if encoding is None:
        raise InputError("the file is empty")
    return encoding


def _marked_encoding(start: bytes) -> str:
    for mark, encoding in MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    sample = start[:400]
    even = sample[0::2].count(0)
    odd = sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"
