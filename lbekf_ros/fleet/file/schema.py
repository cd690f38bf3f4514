"""Dataclasses as the schema of a YAML file: typed, bounded and documented field by field."""

import dataclasses
import difflib
import re
import types
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.document import Entry
from lbekf_ros.fleet.phrases import listed

Section = TypeVar("Section")

REQUIRED: Any = dataclasses.MISSING
_MOST_LISTED = 20  # valid names in a message
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def key(
    default: Any,
    doc: str,
    *,
    low: float = -1e9,
    high: float = 1e9,
    choices: Iterable[str] = (),
    length: tuple[int, int] | None = None,
) -> Any:
    """A field of a section. `low`, `high` and `choices` also bind the items of a list."""
    rules = {"doc": doc, "low": low, "high": high, "choices": tuple(choices), "length": length}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=default.copy, metadata=rules)
    return dataclasses.field(default=default, metadata=rules)


def unknown(what: str, name: str, valid: Iterable[str]) -> str:
    """The error message for a name that is not valid. It suggests one like it, or lists them."""
    valid, text = list(valid), f"unknown {what} {name[:100]!r}"
    nearest = [other for other in valid if other.startswith(f"{name}_")]  # a unit left off
    if nearest := nearest or difflib.get_close_matches(name[:100], valid[:2000], n=1):
        return f"{text}; did you mean {nearest[0]!r}?"
    return f"{text}; choose from {listed(valid, _MOST_LISTED)}" if valid else text


class _KeyedError(LbekfError):
    """A fault of the value that the keys and list indices in `path` lead to, within a section."""

    def __init__(self, message: str, path: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.path = path


@contextmanager
def checking(*path: str | int) -> Iterator[None]:
    """Have `parse` report an error in this block on the line of the value at `path`."""
    try:
        yield
    except LbekfError as error:
        raise _KeyedError(str(error), path) from error


@cache
def hints(section: type) -> dict[str, Any]:
    """The type of each field of a section."""
    return get_type_hints(section)


def parse(section: type[Section], entry: Entry, base: Section | None = None) -> Section:
    """`entry` as an instance of the dataclass `section`. Absent keys are taken from `base`.

    A section's `__post_init__` may raise `LbekfError`; the file and line are added here.
    """
    fields = {field.name: field for field in dataclasses.fields(section)}  # type: ignore[arg-type]
    values = {} if base is None else {name: getattr(base, name) for name in fields}
    seen = set()
    for written, child in entry.mapping().items():
        if (name := written.lower()) not in fields:
            child.refuse(unknown("key", written, fields))
        if name in seen:
            child.refuse("is given twice")
        seen.add(name)
        if not child.is_empty:
            field = fields[name]
            default = values.get(name, field.default)
            values[name] = _convert(
                hints(cast(type, section))[name], child, field.metadata, default
            )
    for name, field in fields.items():
        if name not in values and field.default is REQUIRED and field.default_factory is REQUIRED:
            entry.refuse(f"the key {name!r} is missing")
    try:
        return section(**values)
    except _KeyedError as error:
        entry.at(error.path).refuse(str(error))
    except LbekfError as error:
        entry.refuse(str(error))


def _convert(kind: Any, entry: Entry, rules: Any, default: Any = None) -> Any:
    """`entry` as a value of the annotated type `kind`, within the `rules` that `key` recorded."""
    if get_origin(kind) is types.UnionType:
        first, second = get_args(kind)[:2]
        if second is str and entry.is_text:  # a list, or a word in its place
            if rules["choices"] and _NUMBER.match(entry.text()):
                entry.refuse(f"expected a list in square brackets, got {entry.text()[:40]!r}")
            return _text(entry, rules)
        return _convert(first, entry, rules, default)
    if kind is Entry:
        return entry
    if hasattr(kind, "from_entry"):
        return kind.from_entry(entry)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        return parse(kind, entry, default if isinstance(default, kind) else None)
    if get_origin(kind) is dict:
        return {k: _convert(get_args(kind)[1], v, rules) for k, v in entry.mapping().items()}
    if get_origin(kind) is tuple:
        items, length = entry.items(), rules["length"]
        if length and not length[0] <= len(items) <= length[1]:
            wanted = f"{length[0]}" if length[0] == length[1] else f"{length[0]} to {length[1]}"
            entry.refuse(f"expected a list of {wanted} values, got {len(items)}")
        each = get_args(kind)[0]
        values = (_convert(each, item, {**rules, "length": None}) for item in items)
        return tuple(each.limited(values, items) if hasattr(each, "limited") else values)
    if kind is bool:
        if entry.text().lower() not in _FLAGS:
            entry.refuse(f"expected true or false, got {entry.text()[:40]!r}")
        return _FLAGS[entry.text().lower()]
    return _text(entry, rules) if kind is str else _number(kind, entry, rules)


def _text(entry: Entry, rules: Any) -> str:
    if not rules["choices"]:
        return entry.text()
    if entry.text().lower() not in rules["choices"]:
        entry.refuse(unknown("value", entry.text(), rules["choices"]))
    return entry.text().lower()


def _number(kind: type, entry: Entry, rules: Any) -> float:
    text = entry.text()
    if not _NUMBER.fullmatch(text.replace("_", "")):
        advice = "; write decimals with a point, and no separators" if "," in text else ""
        entry.refuse(f"expected a number, got {text[:40]!r}{advice}")
    number = float(text.replace("_", ""))
    if not rules["low"] <= number <= rules["high"]:
        entry.refuse(f"must lie between {rules['low']:g} and {rules['high']:g}, got {text[:40]}")
    if kind is int and not number.is_integer():
        entry.refuse(f"expected a whole number, got {text}")
    return int(number) if kind is int else number
