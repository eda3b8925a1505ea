"""Reads a file, checks the reading, and tries each piece of advice before it is given."""

import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple

from sensched.checks import InputError, tell
from sensched.readers.audit.cross_checks import Evidence, Reading, Result, cross_check
from sensched.readers.audit.reader_warnings import Advice, ReaderWarning, Unsettled, collecting

log = logging.getLogger(__name__)

# Each attempt reads the whole file again.
MOST_ATTEMPTS = 16
# Advice may lead to a further question. So many are followed up in a row.
MOST_STEPS = 3
# Advice that leaves no more slots than this is of no use, unless the file has only a few rows.
FEWEST_SLOTS = 2
FEW_ROWS = 10
# Columns to ignore, and marks of a missing reading. Advice adds to those that the user has given.
GROWING_LISTS = ("ignore", "missing")
PLAIN_VALUE = re.compile(r"[\w.:+\-\[\],]+")
# Hydra takes no other keys, and other items of a list only in quotes.
PLAIN_NAME = re.compile(r"[\w.-]+", re.ASCII)

Changes = dict[str, Any]
Reader = Callable[[Any, Any], Reading[Result]]


def audited(source: Any, name: str, read: Reader[Result], settings: Any, group: str) -> Result:
    """The result of `read(source, settings)`, once it has passed the checks. One line then sums it up.

    Args:
        source, name: such as a file, and what that line calls it.
        read: may be called several times.
        settings: a frozen dataclass, whose fields the advice names.
        group: the config group of those settings, such as "channel".
    """
    adviser = _Adviser(source, read, settings, group)
    first = adviser.attempt({})
    for warning in first.warnings:
        # Of a file that is refused, only what might be the cause is worth saying.
        if first.reading is not None or warning.is_conflict:
            log.warning("%s", adviser.advised(warning, beside=first.warnings))
    if first.reading is None:
        raise InputError(adviser.advised(first.refusal, beside=None))
    tell(f"read {name}: {first.reading.summary}; {first.reading.evidence.ledger.describe()}")
    return first.reading.result


class _Attempt(NamedTuple, Generic[Result]):
    """Without a `reading`, the `refusal` says why."""

    reading: Reading[Result] | None
    warnings: list[ReaderWarning]
    refusal: ReaderWarning = ReaderWarning("")


@dataclass
class _Adviser(Generic[Result]):
    """Reads one source with the user's settings, and with changes to them."""

    source: Any
    read: Reader[Result]
    settings: Any
    group: str
    attempts_left: int = MOST_ATTEMPTS

    def attempt(self, changes: Changes) -> _Attempt[Result]:
        with collecting() as collected:
            try:
                found = self.read(self.source, replace(self.settings, **changes))
                cross_check(found.evidence)
            except InputError as error:
                refusal = error.refusal if isinstance(error, Unsettled) else ReaderWarning(str(error))
                return _Attempt(None, collected, refusal)
        return _Attempt(found, collected)

    def advised(self, warning: ReaderWarning, beside: list[ReaderWarning] | None) -> str:
        """The warning's text, with the advice that works. For a refusal, `beside` is None."""
        tolerated = None if beside is None else {one.kind for one in beside} - {warning.kind}
        ways: dict[str, str] = {}
        for advice in filter(_can_be_typed, warning.advice):
            # Of several ways to one end, the first that works is enough.
            if advice.when not in ways and (changes := self._completed(advice, tolerated)):
                ways[advice.when] = f"{self._as_typed(changes)} {advice.when}".strip()
        if ways:
            return f"{warning.text}: add {', or '.join(ways.values())}"
        return f"{warning.text}; {warning.otherwise}" if warning.otherwise else warning.text

    def _completed(self, advice: Advice, tolerated: set[str] | None) -> Changes | None:
        """The advised changes, and any more that the file then needs. None if it never reads well."""
        changes = self._merged({}, advice.settings)
        for _ in range(min(MOST_STEPS, self.attempts_left)):
            self.attempts_left -= 1
            attempt = self.attempt(changes)
            if attempt.reading is not None:
                return changes if _passes(attempt.reading.evidence, attempt.warnings, tolerated) else None
            # Of the answers to a further question, only the likeliest is followed.
            further = next(filter(_can_be_typed, attempt.refusal.advice), None)
            if further is None:
                break
            changes = self._merged(changes, further.settings)
        return None

    def _merged(self, changes: Changes, more: Changes) -> Changes:
        """A mapping gains keys, and a list of what to leave out gains entries. Other values are replaced."""
        merged = dict(changes)
        for name, value in more.items():
            so_far = changes.get(name, getattr(self.settings, name))
            if isinstance(value, Mapping):
                value = {**so_far, **value}
            elif name in GROWING_LISTS and isinstance(value, tuple):
                value = (*so_far, *value)
            merged[name] = value
        return merged

    def _as_typed(self, changes: Changes) -> str:
        words = []
        for name, value in changes.items():
            if isinstance(value, Mapping):
                new = {key: one for key, one in value.items() if key not in getattr(self.settings, name)}
                words += [f"+{self.group}.{name}.{key}={_written(one)}" for key, one in new.items()]
            else:
                words.append(f"{self.group}.{name}={_written(value)}")
        return " ".join(words)


def _passes(evidence: Evidence, warnings: list[ReaderWarning], tolerated: set[str] | None) -> bool:
    """In place of a refusal, a reading may rest on assumptions. In place of a warning, on no new ones."""
    keeps_enough = evidence.slots > FEWEST_SLOTS or evidence.ledger.rows <= FEW_ROWS
    assumes_more = tolerated is not None and any(warning.kind not in tolerated for warning in warnings)
    return keeps_enough and not assumes_more and not any(warning.is_conflict for warning in warnings)


def _can_be_typed(advice: Advice) -> bool:
    keys = [key for value in advice.settings.values() if isinstance(value, Mapping) for key in value]
    return all(PLAIN_NAME.fullmatch(key) for key in keys)


def _written(value: Any) -> str:
    """A value as it is typed in a shell."""
    if isinstance(value, tuple):
        items = [f"{one:.10g}" if isinstance(one, float) else str(one) for one in value]
        text = "[" + ",".join(one if PLAIN_NAME.fullmatch(one) else f'"{one}"' for one in items) + "]"
    else:
        text = str(value).lower() if isinstance(value, bool) else str(value)
    return text if PLAIN_VALUE.fullmatch(text) else "'" + text.replace("'", "'\\''") + "'"
