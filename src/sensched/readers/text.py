"""Opens users' text files however they were saved: gzipped or plain, in UTF-8, UTF-16 or Windows-1252."""

import gzip
import io
import json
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
# So many bytes tell the format of a table or a log.
START_BYTES = 2**16
GZIP_MARK = b"\x1f\x8b"
ZIP_MARK = b"PK\x03\x04"
XLS_MARK = b"\xd0\xcf\x11\xe0"
HDF5_MARK = b"\x89HDF\r\n\x1a\n"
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
    (b"Octave-1-",): "this is Octave's binary format. In Octave, load it and save it with: save -v7 FILE.mat",
}
# A table may begin with a name such as PAR1, so a mark includes the byte after it.
DATA_FORMATS: dict[bytes | tuple[bytes, ...], str] = {
    b"SQLite format 3\0": "a SQLite database",
    b"PAR1\x15": "a Parquet file",
    b"ARROW1\0": "an Arrow or Feather file",
    HDF5_MARK: "an HDF5 or NetCDF file",
    (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"): "a MAT-file",
    b"\x93NUMPY": "a NumPy array",
    (b"\x80\x04\x95", b"\x80\x05\x95"): "a Python pickle",
    (*(b"BZh%d1AY" % level for level in range(1, 10)), b"\xfd7zXZ"): "compressed with bzip2 or xz",
}
OWN_WAY = "read it with pandas and give the DataFrame to sensched.read_recording"
AS_TEXT = f"Save it as plain text or, if it is a recording, {OWN_WAY}"
# Given all code pages to choose from, chardet takes a few accents among numbers for Thai or Chinese.
ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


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
            raise InputError("this is not text in UTF-8 or UTF-16; save it as UTF-8") from None
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}") from None


def open_text(path: Path, max_bytes: int = MAX_BYTES, long_lines: bool = False) -> IO[str]:
    """Open a file as text, after one quick pass that enforces the limits and settles the encoding.

    Args:
        path: the file.
        max_bytes: the most that it may hold once it is expanded.
        long_lines: whether a line may run to megabytes, as in a document but never in a table.
    """
    # The first accent may come late, and plain ASCII before it tells nothing.
    sample = min(_checked_chunks(path, max_bytes, long_lines), key=bytes.isascii)
    encoding = _encoding(sample)
    if encoding == "cp1252" and not sample.isascii():
        # Nothing in a file tells its code page. Numbers read the same in all of them.
        assume(f"{path} is not UTF-8 and is read as Windows-1252; if names look wrong, save it as UTF-8")
    return io.TextIOWrapper(_open_bytes(path), encoding, errors="backslashreplace")


def read_unicode(path: Path) -> str:
    """The text of a document in UTF-8, UTF-16 or UTF-32. This needs no library, so a gateway can do it."""
    data = b"".join(_checked_chunks(path, MAX_DOCUMENT_BYTES, long_lines=True))
    return io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data)).read()


def peek(path: Path, size: int = 8192) -> str:
    """The start of a file as text, to tell its format by. Bytes that are no text are left out."""
    start = first_bytes(path, size)
    return start.decode(_encoding(start), "ignore")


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
                if kind := next((one for marks, one in DATA_FORMATS.items() if chunk.startswith(marks)), ""):
                    raise InputError(f"this seems to be {kind}. {AS_TEXT}")
            line_ends = chunk.count(b"\n") or chunk.count(b"\r")
            size += len(chunk)
            lines += line_ends
            if size > limit or lines > MAX_LINES:
                raise InputError(f"too large: it expands past {limit // 2**20:,} MB or {MAX_LINES:,} lines")
            if len(chunk) == CHUNK and not line_ends and not long_lines:
                raise InputError(f"it has a line of over {CHUNK // 2**20} MB, so it is not a table")
            yield chunk
    if size == 0:
        raise InputError("the file is empty")


def _encoding(sample: bytes) -> str:
    import chardet

    found = chardet.detect(sample, include_encodings=ENCODINGS, max_bytes=CHUNK, compat_names=False)
    # It names none for a log with many control characters, such as a terminal's colours.
    return found["encoding"] or "utf-8"
