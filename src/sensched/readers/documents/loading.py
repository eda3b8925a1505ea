"""Reads JSON, YAML, .npz and .mat as plain data. No reader runs code."""

import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from sensched.checks import InputError, whole
from sensched.readers.documents.json_and_yaml import parse_json, parse_yaml
from sensched.readers.documents.matlab import MAX_ARRAY_BYTES, plain, read_matlab
from sensched.readers.documents.octave import is_octave_text
from sensched.readers.text import MAX_DOCUMENT_BYTES, open_text, read_unicode

SCENARIO_FORMAT = 5
PACKAGE = Path(__file__).parents[2]
PARSERS = {".json": parse_json, ".yaml": parse_yaml, ".yml": parse_yaml}


def read_document(path: Path, unicode_only: bool = False) -> Any:
    """Mappings, lists, text, numbers and arrays. Call it inside `reading(path)`.

    `unicode_only` spares the library that finds encodings, as is done for all files inside the package.
    """
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in PARSERS and (unicode_only or path.is_relative_to(PACKAGE)):
        return PARSERS[suffix](read_unicode(path))
    if suffix in PARSERS:
        with open_text(path, MAX_DOCUMENT_BYTES, long_lines=True) as file:
            return PARSERS[suffix](file.read())
    if suffix == ".npz":
        return {name: plain(array) for name, array in read_arrays(path).items()}
    if suffix == ".mat" or is_octave_text(path):
        return read_matlab(path)
    raise InputError("the name must end in .json, .yaml, .yml, .npz or .mat")


def read_arrays(path: Path | IO[bytes]) -> dict[str, np.ndarray]:
    """The arrays of an .npz file. Those that are pickled are not opened, and come back as None."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_ARRAY_BYTES:
                raise InputError(f"too large: it expands past {MAX_ARRAY_BYTES // 2**20:,} MB")
            return {name.removesuffix(".npy"): _read_array(archive, name) for name in archive.namelist()}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError, RuntimeError):
        raise InputError("the file is damaged, or is not an .npz archive") from None


def check_format(document: Any, supported: int) -> None:
    """Refuse a format newer than `supported`. A file that a person wrote has none, and counts as 1."""
    version = document.get("format", 1) if isinstance(document, dict) else 1
    if whole("its `format`", version) > supported:
        raise InputError(
            f"it has format {version}, but this sensched reads up to {supported}: get a newer one"
        )


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as member:
        try:
            return np.lib.format.read_array(member, allow_pickle=False)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
    return None
