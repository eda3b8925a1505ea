"""Reads MAT-files as plain data."""

import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.readers.documents.octave import is_octave_text, read_octave
from sensched.readers.text import MAX_DOCUMENT_BYTES

MAX_ARRAY_BYTES = 4 * MAX_DOCUMENT_BYTES
HDF5_MARK = b"\x89HDF\r\n\x1a\n"
MAX_ITEMS = 200_000


def read_matlab(path: Path) -> dict[str, Any]:
    """The variables of a MAT-file of any version, or of Octave's text file."""
    if is_octave_text(path):
        return read_octave(path)
    with path.open("rb") as file:
        if file.read(520)[512:] == HDF5_MARK:
            return _read_hdf5(path)
    from scipy.io import loadmat

    _check_matlab_size(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(path)
    except Exception:  # SciPy raises whatever the damaged bytes lead it to.
        raise InputError("the file is damaged, or is not a MAT-file") from None
    return {name: plain(value) for name, value in variables.items() if not name.startswith("__")}


def _check_matlab_size(path: Path) -> None:
    """SciPy expands compressed variables without limit, so add up the sizes that they declare."""
    compressed, size = 15, 0
    with path.open("rb") as file:
        order: Any = {b"IM": "little", b"MI": "big"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            end = file.tell() + int.from_bytes(tag[4:], order)
            if int.from_bytes(tag[:4], order) == compressed:
                size += int.from_bytes(zlib.decompressobj().decompress(file.read(1024), 8)[4:], order)
            file.seek(end)
    if max(size, path.stat().st_size) > MAX_ARRAY_BYTES:
        raise InputError(f"too large: it expands past {MAX_ARRAY_BYTES // 2**20:,} MB")


def plain(value: Any) -> Any:
    """Structs become mappings, cells lists and characters text. Matrices keep their shape."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "OSUV":
        return value
    if fields := value.dtype.names:
        items = [{field: plain(record[field]) for field in fields} for record in value.ravel()]
    else:
        items = [plain(item) for item in (value.astype(str) if value.dtype.kind == "S" else value).ravel()]
    return items[0] if len(items) == 1 else items


def _read_hdf5(path: Path) -> dict[str, Any]:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return _Hdf5(file).value(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError):
        raise InputError("the file is damaged, or is not a MAT-file") from None


class _Hdf5:
    """Version 7.3 is HDF5, with each array's axes reversed. Links to other files are never followed."""

    def __init__(self, file: Any) -> None:
        self._file, self._bytes, self._items = file, 0, 0

    def value(self, node: Any) -> Any:
        import h5py

        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if not isinstance(node, h5py.Group):
            return self._array(node, kind)
        self._count(0)
        own = [
            name
            for name in node
            if name[0] != "#" and isinstance(node.get(name, getlink=True), h5py.HardLink)
        ]
        fields = {name: self.value(node[name]) for name in own}
        if "MATLAB_sparse" in node.attrs:
            return _sparse(fields, int(node.attrs["MATLAB_sparse"]))
        # In an array of structs, each field is a bare list of references.
        if (
            kind == "struct"
            and own
            and all(isinstance(fields[name], list) and not node[name].attrs for name in own)
        ):
            return [dict(zip(fields, values)) for values in zip(*fields.values())]
        return fields

    def _array(self, node: Any, kind: str) -> Any:
        if node.external or node.is_virtual or "MATLAB_object_decode" in node.attrs:
            return None
        self._count(node.size * node.dtype.itemsize)
        if node.attrs.get("MATLAB_empty", 0):
            return np.empty((0, 0))
        array = np.asarray(node[()]).T
        if array.dtype.kind == "O":
            items = [self.value(self._file[reference]) for reference in array.ravel()]
            return items[0] if len(items) == 1 else items
        if kind == "char":
            return plain(np.array(["".join(map(chr, row)) for row in np.atleast_2d(array)]))
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def _count(self, size: int) -> None:
        self._bytes, self._items = self._bytes + size, self._items + 1
        if self._bytes > MAX_ARRAY_BYTES or self._items > MAX_ITEMS:
            raise InputError(
                f"too large: it expands past {MAX_ARRAY_BYTES // 2**20:,} MB or {MAX_ITEMS:,} arrays"
            )


def _sparse(fields: dict[str, Any], rows: int) -> Any:
    from scipy.sparse import csc_array

    data, places, starts = (np.ravel(fields.get(name, [])) for name in ("data", "ir", "jc"))
    matrix = csc_array((data, places.astype(np.int64), starts.astype(np.int64)), (rows, len(starts) - 1))
    matrix.check_format()
    return matrix
