"""Reads JSON, YAML, .npz and .mat as plain data. No reader runs code."""

import json
import re
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import IO, Any

import numpy as np
import yaml

from sensched.checks import InputError, whole
from sensched.readers.documents.matlab import MAX_ARRAY_BYTES, plain, read_matlab
from sensched.readers.documents.octave import is_octave_text
from sensched.readers.text import MAX_DOCUMENT_BYTES, open_text, read_unicode

SCENARIO_FORMAT = 5
PACKAGE = Path(__file__).parents[2]
MAX_YAML_VALUES = 5_000_000
UNPARSABLE = "it holds control characters or is nested too deeply"
# With these, `1e-3` is a number, and `no` and `010` are not false and eight.
SCALARS = {
    "bool": r"(?i:true|false)$",
    "int": r"[-+]?(0|[1-9]\d*)$",
    "float": r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\.(?i:inf|nan))$",
}


def read_document(path: Path, unicode_only: bool = False) -> Any:
    """Mappings, lists, text, numbers and arrays. Call it inside `reading(path)`.

    `unicode_only` spares the library that finds encodings, as is done for all files inside the package.
    """
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".json", ".yaml", ".yml"):
        parse = _parse_json if suffix == ".json" else _parse_yaml
        if unicode_only or path.is_relative_to(PACKAGE):
            return parse(read_unicode(path))
        with open_text(path, MAX_DOCUMENT_BYTES, long_lines=True) as file:
            return parse(file.read())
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


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        _without_repeats([(str(key.value), value) for key, value in node.value if key.value != "<<"])
        return super().construct_mapping(node, deep)


# Of YAML's own rules for bare words, only those for null and for merging stay.
_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _tag, _pattern in SCALARS.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(_pattern), None)


def _parse_json(text: str) -> Any:
    """The mappings, lists, text and numbers in `text`."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(UNPARSABLE) from None


def _parse_yaml(text: str) -> Any:
    """The mappings, lists, text and numbers in `text`."""
    # No-break spaces come with text pasted from a page or a word processor.
    text = text.replace("\xa0", " ").expandtabs(2)
    try:
        document = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"line {line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(UNPARSABLE) from None
    _check_size(document)
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """The parsers would keep the last value of a repeated key in silence."""
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"{key} is given twice")
    return dict(pairs)


def _check_size(document: Any) -> None:
    """Aliases let a few lines stand for billions of values, or for themselves."""
    pending = [document]
    values = 0
    while pending:
        item = pending.pop()
        if isinstance(item, dict | list):
            pending.extend(item.values() if isinstance(item, dict) else item)
            values += len(item)
        if values > MAX_YAML_VALUES:
            raise InputError(f"too large: it expands past {MAX_YAML_VALUES:,} values")
