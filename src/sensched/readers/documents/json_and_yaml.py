"""Parses JSON and YAML as people mean them, and refuses a key that is given twice."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import yaml

from sensched.checks import InputError

MAX_YAML_VALUES = 5_000_000
UNPARSABLE = "it holds control characters or is nested too deeply"
# With these, `1e-3` is a number, and `no` and `010` are not false and eight.
SCALARS = {
    "bool": r"(?i:true|false)$",
    "int": r"[-+]?(0|[1-9]\d*)$",
    "float": r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\.(?i:inf|nan))$",
}


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        _refuse_repeated_keys(str(key.value) for key, _ in node.value if key.value != "<<")
        return super().construct_mapping(node, deep)


# Of YAML's own rules for bare words, only those for null and for merging stay.
_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _tag, _pattern in SCALARS.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(_pattern), None)


def parse_json(text: str) -> Any:
    """The mappings, lists, text and numbers in `text`."""
    try:
        return json.loads(text, object_pairs_hook=_json_mapping)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(UNPARSABLE) from None


def parse_yaml(text: str) -> Any:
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


def _json_mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    _refuse_repeated_keys(key for key, _ in pairs)
    return dict(pairs)


def _refuse_repeated_keys(keys: Iterable[str]) -> None:
    """The parsers would keep the last value of such a key in silence."""
    for key, count in Counter(keys).items():
        if count > 1:
            raise InputError(f"{key} is given twice")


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
