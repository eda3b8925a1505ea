"""JSON and JSON Lines as rows: a column for each nested field, and a row for each receiver of a record."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sensched.checks import InputError, listed
from sensched.readers.audit.ledger import Ledger
from sensched.readers.tables.rows import NumberedRow, Rows
from sensched.readers.tables.vocabulary import COUNTER_NAMES, LINK_NAMES, TIME_NAMES, is_called, key
from sensched.readers.text import MAX_DOCUMENT_BYTES, open_text

MAX_FIELDS = 1000
PLAIN_TYPES = {str, int, float, bool}
COMMENT_MARKS = ("#", "//")
COMMENT_LINE = re.compile(r"^[ \t]*(#|//).*", re.MULTILINE)
# A topic has levels, or is one word. A date such as 05/Sep/2025 is none.
TOPIC = r'(?!\W?\d+/\w{3}/\d)[^\s{}"]*[a-zA-Z][^\s{}"]*/[^\t{}"]+?|[a-zA-Z_]+'
# Before the topic, any few words with a digit are taken for the time.
PREFIX = re.compile(rf'(?:(?P<time>(?=[^\d{{]*\d)[^\t;|{{}}"]{{1,60}}?) +)??(?P<topic>{TOPIC}) +(?=\{{ ?")')
# A list holds the receivers of a packet if it is called so. It may if its items tell of a signal.
RECEIVER_LISTS = (
    r"(gateway|gw|receiver|(base)?station|anchor|sink|hotspot)(s|ids|list|info)|(heard|received)by"
)
RECORD_NUMBERS = f"{TIME_NAMES}|{COUNTER_NAMES}"
SIGNAL_NAMES = r".*(rssi|snr|lqi).*"
NOT_RECEIVERS = re.compile(r"(?i)payload|object|decoded|wifi|neighbo|beacon|scan")
# A number below this is no time since 1970.
EARLIEST_TIME = 1e8
DOCUMENT_START = re.compile(r"[^\s,]")

Record = dict[str, Any]


def is_json(start: str) -> bool:
    """Whether a file that begins with `start` holds JSON records."""
    text = "\n".join(_lines_with_content(start))
    return "".join(text[:200].split()).startswith(('{"', "[{", "[]")) or _has_prefixes(start)


def _lines_with_content(start: str) -> list[str]:
    lines = (line.strip() for line in start.replace("\r", "\n").split("\n"))
    return [line for line in lines if line and not line.startswith(COMMENT_MARKS)]


def _has_prefixes(start: str) -> bool:
    """Whether records follow a few words on their lines, such as an MQTT topic."""
    lines = _lines_with_content(start)[:50]
    return 2 * sum(bool(PREFIX.match(line)) for line in lines) > len(lines)


def record_rows(path: Path, start: str, expected: Sequence[str]) -> Rows:
    """The records of a file as rows. It is read twice, first for the names of its fields.

    Args:
        path: the file.
        start: its beginning, which tells whether it has a record on each line.
        expected: names of columns, which help to find the list of receivers in a record.
    """
    fields, list_fields = _find_fields(_records(path, start, Ledger()))
    receivers = _list_of_receivers(fields, list_fields, expected)
    names = [*fields, *list_fields.get(receivers, {})]
    if not names:
        raise InputError("it holds no records with fields")
    ledger = Ledger()
    rows = _rows(_records(path, start, ledger), names, receivers)
    table = Rows("JSON Lines" if _is_json_lines(start) else "JSON", names, rows, ledger)
    table.sparse = True
    table.receiver_columns = range(len(fields), len(names))
    return table


def _is_json_lines(start: str) -> bool:
    first, second, *_ = [*_lines_with_content(start), "", ""]
    return (first.startswith("{") and first.endswith("}") and second.startswith("{")) or _has_prefixes(start)


def _find_fields(records: Iterable[tuple[int, Record]]) -> tuple[Record, dict[str, Record]]:
    """The plain fields of all records together, and for each list of records the fields in it."""
    fields: Record = {}
    list_fields: dict[str, Record] = defaultdict(dict)
    for _, record in records:
        values, lists = _flattened(record)
        if len(fields) < MAX_FIELDS:
            fields |= values
        for name, items in lists.items():
            if len(list_fields) < MAX_FIELDS and len(list_fields[name]) < MAX_FIELDS:
                for item in items:
                    list_fields[name] |= _flattened(item, f"{name}.")[0]
    return fields, list_fields


def _list_of_receivers(plain: Record, list_fields: dict[str, Record], expected: Sequence[str]) -> str:
    """The name of the list whose items hold a link, a counter or an expected field. Empty if there is none.

    Unless a `plain` field names the link, a list that only looks like receivers will do.
    """
    endings = tuple(f".{key(name)}" for name in expected)
    known = f"{LINK_NAMES}|{COUNTER_NAMES}"
    for name, fields in list_fields.items():
        if any(f".{key(field)}".endswith(endings) or is_called(field, known) for field in fields):
            return name
    if any(is_called(field, LINK_NAMES) for field in plain):
        return ""
    for name, fields in list_fields.items():
        has_signals = any(is_called(field, SIGNAL_NAMES) for field in fields)
        if is_called(name, RECEIVER_LISTS) or (has_signals and not NOT_RECEIVERS.search(name)):
            return name
    return ""


def _rows(records: Iterable[tuple[int, Record]], names: list[str], receivers: str) -> Iterator[NumberedRow]:
    """A row for each item in a record's list `receivers`, or one row if it has no such list."""
    for line, record in records:
        values, lists = _flattened(record)
        shared = {name: str(values.get(name, "")) for name in names}
        for item in lists.get(receivers, [{}]):
            own, _ = _flattened(item, f"{receivers}.")
            cells = shared | {name: str(value) for name, value in own.items()}
            yield line, list(map(cells.__getitem__, names))


def _flattened(record: Record, prefix: str = "") -> tuple[Record, dict[str, list[Record]]]:
    """The plain values, and the lists of records, by dotted name."""
    values = {}
    lists = {}
    # This grows while it is gone through, so the outer fields come first.
    pending = [(prefix, record)]
    for stem, mapping in pending:
        for name, value in mapping.items():
            if type(value) in PLAIN_TYPES:
                values[stem + name] = value
            elif isinstance(value, dict):
                pending.append((f"{stem}{name}.", value))
            elif value and all(isinstance(item, dict) for item in value):
                lists[stem + name] = value
            elif value and is_called(name, RECEIVER_LISTS):
                lists[stem + name] = [{"name": item} for item in value]
    return values, lists


def _records(path: Path, start: str, ledger: Ledger) -> Iterator[tuple[int, Record]]:
    """Each record with its line or, in an array, its number."""
    values = _values_by_line(path, start, ledger) if _is_json_lines(start) else _values_of_whole_file(path)
    try:
        for number, record in values:
            if not isinstance(record, dict):
                raise InputError(f"record {number} is not a JSON object with named fields")
            yield number, record
    except RecursionError:
        raise InputError("it is nested too deeply") from None


def _values_by_line(path: Path, start: str, ledger: Ledger) -> Iterator[tuple[int, Any]]:
    has_prefixes = _has_prefixes(start)
    with open_text(path) as file:
        for line, text in enumerate(file, 1):
            text = text.strip().lstrip("\ufeff")
            try:
                if not text or text.startswith(COMMENT_MARKS) or (has_prefixes and "{" not in text):
                    ledger.pass_over("without a record", line, text)
                elif has_prefixes and (prefix := PREFIX.match(text)):
                    before = {"prefix": {"topic": prefix["topic"], "time": prefix["time"]}}
                    yield line, before | json.loads(text[prefix.end() :])
                else:
                    yield line, _with_payload(json.loads(text))
            except json.JSONDecodeError as error:
                raise InputError(f"line {line}: not valid JSON: {error.msg}") from None


def _with_payload(record: Any) -> Any:
    """Mosquitto's tools may print a message as a text inside the record."""
    payload = record.get("payload") if isinstance(record, dict) else None
    if isinstance(payload, str) and payload.startswith('{"'):
        with suppress(json.JSONDecodeError):
            return record | {"payload": json.loads(payload)}
    return record


def _values_of_whole_file(path: Path) -> Iterator[tuple[int, Any]]:
    with open_text(path, MAX_DOCUMENT_BYTES, long_lines=True) as file:
        documents = list(_documents(COMMENT_LINE.sub("", file.read())))
    yield from enumerate(_points(documents) or _unwrapped(documents), 1)


def _documents(text: str) -> Iterator[Any]:
    """Some tools print one record after another, each over many lines."""
    end = 0
    while start := DOCUMENT_START.search(text, end):
        try:
            document, end = json.JSONDecoder().raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
        yield document


def _unwrapped(documents: list[Any]) -> list[Any]:
    """The records, which may stand in arrays, or in the longest list of a single object."""
    if len(documents) == 1 and isinstance(documents[0], dict):
        _, lists = _flattened(documents[0])
        return max(lists.values(), key=len, default=documents)
    return [record for document in documents for record in listed(document)]


def _points(documents: list[Any]) -> list[Record]:
    """A record for each [time, value] pair. Where series stand under different keys, `series` names those."""
    found = list(_series(documents[0] if len(documents) == 1 else documents, ""))
    has_many_keys = len({path for path, _, _ in found}) > 1
    points: list[Record] = []
    for path, holder, pairs in found:
        labels, _ = _flattened(holder)
        if has_many_keys:
            labels["series"] = path
        # Grafana and Graphite put the value first.
        is_reversed = path.endswith("datapoints") and _is_time(pairs[0][1])
        names = ("value", "time") if is_reversed else ("time", "value")
        points.extend(labels | dict(zip(names, pair)) for pair in pairs)
    return points


def _series(node: Any, path: str) -> Iterator[tuple[str, Record, list[Any]]]:
    """Each list of pairs, with its dotted name and the object that holds it."""
    if isinstance(node, list):
        for item in node:
            # A record with its own time or counter is one reading or packet, whatever lists it holds.
            if isinstance(item, dict) and not any(is_called(name, RECORD_NUMBERS) for name in item):
                yield from _series(item, path)
    elif isinstance(node, dict):
        for name, value in node.items():
            inner = f"{path}.{name}" if path else name
            if _are_pairs(value):
                yield inner, node, value
            else:
                yield from _series(value, inner)


def _are_pairs(value: Any) -> bool:
    if not isinstance(value, list) or not value:
        return False
    return all(isinstance(pair, list) and len(pair) == 2 for pair in value) and any(map(_is_time, value[0]))


def _is_time(value: Any) -> bool:
    if isinstance(value, str):
        return bool(re.match(r"\d{4}-\d\d|\d{9}", value))
    return isinstance(value, int | float) and value >= EARLIEST_TIME
