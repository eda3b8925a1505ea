"""All our binary files are zip archives. NumPy and torch read those without checking all that a zip can."""

import io
import zipfile
import zlib
from pathlib import Path

from sensched.checks import InputError
from sensched.readers.documents.matlab import MAX_ARRAY_BYTES

# In the archive's last record, where the number of its members stands.
COUNT_BYTES = slice(-12, -10)
MOST_COUNTED = 0xFFFF


def verified(path: Path) -> io.BytesIO:
    """A new archive of the file's members, once all are found and have their checksums.

    Whoever reads that cannot be misled by a part of the file that no checksum covers.
    """
    content = path.read_bytes()
    copy = io.BytesIO()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(copy, "w") as fresh:
            members = archive.infolist()
            if sum(member.file_size for member in members) > max(MAX_ARRAY_BYTES, len(content)):
                raise InputError(f"too large: it expands past {MAX_ARRAY_BYTES // 2**20:,} MB")
            # A wrong length in the directory hides the members after it.
            if min(len(members), MOST_COUNTED) != int.from_bytes(content[COUNT_BYTES], "little"):
                raise zipfile.BadZipFile
            for member in members:
                fresh.writestr(member.filename, archive.read(member))
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError, OSError):
        raise InputError("the file is damaged, or sensched did not write it") from None
    copy.seek(0)
    return copy
