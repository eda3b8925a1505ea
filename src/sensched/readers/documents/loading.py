"""Reads JSON, YAML, .npz and .mat as plain data, and writes versioned JSON. No reader runs code."""

import json
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from sensched.checks import InputError
from sensched.readers.documents.matlab import plain, read_matlab
from sensched.readers.documents.octave import is_octave_text
from sensched.readers.text import MAX_DOCUMENT_BYTES as MAX_BYTES
from sensched.readers.text import open_text

SCENARIO_FORMAT = 2
MAX_YAML_VALUES = 5_000_000


class _Loader(yaml.SafeLoader):
    """YAML as people mean it: `1e-3` is a number, `no` and `010` are not false and eight."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        _unique([(str(key.value), None) for key, _ in node.value if key.value != "<<"])
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _tag, _pattern in (
    ("bool", r"(?i:true|false)$"),
    ("int", r"[-+]?(0|[1-9]\d*)$"),
    ("float", r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\.(?i:inf|nan))$"),
):
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(_pattern), None)


def read_document(path: Path) -> Any:
    """Mappings, lists, text, numbers and arrays. Call it inside `reading(path)`."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix == ".npz":
        return {name: plain(array) for name, array in read_arrays(path).items()}
    if suffix == ".mat" or (suffix not in (".json", ".yaml", ".yml") and is_octave_text(path)):
        return read_matlab(path)
    if suffix not in (".json", ".yaml", ".yml"):
        raise InputError("the name must end in .json, .yaml, .yml, .npz or .mat")
    with open_text(path, MAX_BYTES, long_lines=True) as file:
        text = file.read()
    try:
        return json.loads(text, object_pairs_hook=_unique) if suffix == ".json" else _parse_yaml(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"line {line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError("it holds control characters or is nested too deeply") from None


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an .npz file. Those that are pickled are not opened, and come back as None."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MAX_BYTES:
                raise InputError(f"too large: it expands past {4 * MAX_BYTES // 2**20:,} MB")
            return {name.removesuffix(".npy"): _read_array(archive, name) for name in archive.namelist()}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError, RuntimeError):
        raise InputError("the file is damaged, or is not an .npz archive") from None


def check_format(document: Any, supported: int) -> None:
    """A file that a person wrote has no `format`, and counts as the first."""
    version = document.get("format", 1) if isinstance(document, dict) else 1
    if not isinstance(version, int) or not 1 <= version <= supported:
        raise InputError(
            f"it has format {version}, but this sensched reads up to {supported}: get a newer one"
        )


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"{key} is given twice")
        mapping[key] = value
    return mapping


def _parse_yaml(text: str) -> Any:
    # No-break spaces come with text pasted from a page or a word processor.
    document = yaml.load(text.replace("\xa0", " ").expandtabs(2), _Loader)
    # Aliases let a few lines stand for billions of values, or for themselves.
    pending, values = [document], 0
    while pending:
        if isinstance(item := pending.pop(), dict | list):
            pending.extend(item.values() if isinstance(item, dict) else item)
            if (values := values + len(item)) > MAX_YAML_VALUES:
                raise InputError(f"too large: it expands past {MAX_YAML_VALUES:,} values")
    return document


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as member:
        try:
            return np.lib.format.read_array(member, allow_pickle=False)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
    return None
