"""Reads MAT-files as plain data."""

import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.readers.documents.octave import is_octave_text, read_octave
from sensched.readers.text import HDF5_MARK, MAX_DOCUMENT_BYTES, first_bytes, refuse_known_binaries

MAX_ARRAY_BYTES = 4 * MAX_DOCUMENT_BYTES
HDF5_OFFSET = 512
MAX_ITEMS = 200_000
DAMAGED = "the file is damaged, or is not a MAT-file"
# Before version 7.3, a file has a header, and then a tag before each variable: its type and its size.
HEADER_BYTES = 128
TAG_BYTES = 8
COMPRESSED_TYPE = 15
BYTE_ORDERS = {b"IM": "little", b"MI": "big"}


class UnreadString:
    """Stands for a MATLAB string in double quotes. That is an object, in a format that is not published."""


def read_matlab(path: Path) -> dict[str, Any]:
    """The variables of a MAT-file of any version, or of Octave's text file."""
    if is_octave_text(path):
        return read_octave(path)
    start = first_bytes(path, HDF5_OFFSET + len(HDF5_MARK))
    refuse_known_binaries(start)
    if start.startswith(HDF5_MARK):
        raise InputError("this is plain HDF5, as from Octave's save -hdf5: save it again with -v7")
    if start.startswith(HDF5_MARK, HDF5_OFFSET):
        return _read_hdf5(path)
    return _read_with_scipy(path)


def _read_with_scipy(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    if max(_expanded_size(path), path.stat().st_size) > MAX_ARRAY_BYTES:
        raise InputError(f"too large: it expands past {MAX_ARRAY_BYTES // 2**20:,} MB")
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(path)
    except Exception:  # SciPy raises whatever the damaged bytes lead it to.
        raise InputError(DAMAGED) from None
    return {
        _name_of(name, value): plain(value) for name, value in variables.items() if not name.startswith("__")
    }


def _name_of(key: str, value: Any) -> str:
    """Some versions of SciPy file an object under "None", and keep its name in its first field."""
    fields = _object_fields(value)
    return fields[0] if key == "None" and fields else key


def _object_fields(value: Any) -> list[str]:
    """The texts by which SciPy describes an object of a MATLAB class. Empty for any other value."""
    if type(value).__name__ != "MatlabOpaque" or not value.size:
        return []
    fields = value.ravel()[0].tolist()
    return [
        one.decode("latin-1") if isinstance(one, bytes) else one
        for one in fields
        if isinstance(one, bytes | str)
    ]


def _expanded_size(path: Path) -> int:
    """The sum of the sizes that the compressed variables declare. SciPy would expand them without limit."""
    size = 0
    with path.open("rb") as file:
        order: Any = BYTE_ORDERS.get(file.read(HEADER_BYTES)[HEADER_BYTES - 2 :])
        tag = file.read(TAG_BYTES)
        while order and len(tag) == TAG_BYTES:
            end = file.tell() + int.from_bytes(tag[4:], order)
            if int.from_bytes(tag[:4], order) == COMPRESSED_TYPE:
                inner_tag = zlib.decompressobj().decompress(file.read(1024), TAG_BYTES)
                size += int.from_bytes(inner_tag[4:], order)
            file.seek(end)
            tag = file.read(TAG_BYTES)
    return size


def plain(value: Any) -> Any:
    """Structs become mappings, cells lists and characters text. Matrices keep their shape."""
    if "string" in _object_fields(value)[-1:]:
        return UnreadString()
    # The kinds of NumPy's types: objects, bytes, text and records.
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "OSUV":
        return value
    if value.dtype.kind == "S":
        value = value.astype(str)
    fields = value.dtype.names
    # MATLAB numbers the cells of an array by columns.
    cells = value.ravel(order="F")
    if fields:
        items = [{field: plain(record[field]) for field in fields} for record in cells]
    else:
        items = [plain(item) for item in cells]
    return items[0] if len(items) == 1 else items


def _read_hdf5(path: Path) -> dict[str, Any]:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return _Hdf5(file).value(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError):
        raise InputError(DAMAGED) from None


class _Hdf5:
    """Version 7.3 is HDF5, with each array's axes reversed. Links to other files are never followed."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._bytes = 0
        self._items = 0

    def value(self, node: Any) -> Any:
        """The plain data in a group or a dataset."""
        import h5py

        kind = node.attrs.get("MATLAB_class", "")
        if isinstance(kind, bytes):
            kind = kind.decode()
        return self._group(node, kind) if isinstance(node, h5py.Group) else self._array(node, kind)

    def _group(self, node: Any, kind: str) -> Any:
        import h5py

        self._count(0)
        fields = {}
        for name in node:
            # MATLAB keeps the contents of cells under names such as #refs#.
            if not name.startswith("#") and isinstance(node.get(name, getlink=True), h5py.HardLink):
                fields[name] = self.value(node[name])
        if "MATLAB_sparse" in node.attrs:
            return _sparse(fields, int(node.attrs["MATLAB_sparse"]))
        # In an array of structs, each field is a bare list of references.
        all_bare_lists = all(isinstance(fields[name], list) and not node[name].attrs for name in fields)
        if kind == "struct" and fields and all_bare_lists:
            return [dict(zip(fields, values)) for values in zip(*fields.values())]
        return fields

    def _array(self, node: Any, kind: str) -> Any:
        if kind == "string":
            return UnreadString()
        if node.external or node.is_virtual or "MATLAB_object_decode" in node.attrs:
            return None
        self._count(node.size * node.dtype.itemsize)
        if node.attrs.get("MATLAB_empty", 0):
            return np.empty((0, 0))
        array = np.asarray(node[()]).T
        if array.dtype.kind == "O":
            items = [self.value(self._file[reference]) for reference in array.ravel(order="F")]
            return items[0] if len(items) == 1 else items
        if kind == "char":
            return plain(np.array(["".join(map(chr, row)) for row in np.atleast_2d(array)]))
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def _count(self, size: int) -> None:
        self._bytes += size
        self._items += 1
        if self._bytes > MAX_ARRAY_BYTES or self._items > MAX_ITEMS:
            raise InputError(
                f"too large: it expands past {MAX_ARRAY_BYTES // 2**20:,} MB or {MAX_ITEMS:,} arrays"
            )


def _sparse(fields: dict[str, Any], rows: int) -> Any:
    from scipy.sparse import csc_array

    values = np.ravel(fields.get("data", []))
    value_rows = np.ravel(fields.get("ir", [])).astype(np.int64)
    column_starts = np.ravel(fields.get("jc", [])).astype(np.int64)
    matrix = csc_array((values, value_rows, column_starts), (rows, len(column_starts) - 1))
    matrix.check_format()
    return matrix
