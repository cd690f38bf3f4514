"""Field paths such as `nodes[].dis`: how a fleet file points into a vendor's message.

A path is only ever walked, field by field. Nothing in it is evaluated, and it can name nothing
but the message's own fields.
"""

import array
import dataclasses
import re
from collections.abc import Mapping
from functools import lru_cache
from itertools import chain, repeat
from typing import Any

import numpy as np

from lbekf_ros.errors import LbekfError

_PART = re.compile(r"([A-Za-z]\w*)(?:\[(\d{0,9})\])?", re.ASCII)
_NUMBER = re.compile(r"-?\d{1,18}(\.\d*)?([eE][-+]?\d{1,2})?", re.ASCII)
_LONGEST = 200
_LISTS = (list, tuple, array.array, np.ndarray)


class ShapeError(LbekfError):
    """A message lacks the fields that the fleet file expects of it."""


class FieldPath:
    """Names joined by dots. `name[]` takes every item of a list, and `name[2]` one of them.

    A number in place of a path stands for itself, for an id or a variance that no field holds.
    """

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self._constant = _NUMBER.fullmatch(self.text) is not None
        # Each name and what is in its brackets: None without any, and "" for every item.
        self._parts: list[tuple[str, str | None]] = []
        for part in () if self._constant else self.text.split("."):
            found = _PART.fullmatch(part)
            if not found or len(text) > _LONGEST:
                raise LbekfError(f"{text[:80]!r} is not a field path, such as nodes[].dis")
            self._parts.append((found[1], found[2]))
        self.depth = sum(index == "" for _, index in self._parts)

    def read(self, message: Any) -> Any:
        """A number or a text, inside `depth` levels of lists."""
        if self._constant:
            return int(self.text) if self.text.isdigit() else float(self.text)
        return self._walk(message, 0)

    def _walk(self, value: Any, first: int) -> Any:
        for position, (name, index) in enumerate(self._parts[first:], first):
            if name not in field_names(value.__class__):
                raise ShapeError(f"the path {self.text} finds no {name} in {describe(value)}")
            value = getattr(value, name)
            if isinstance(value, _LISTS) != (index is not None):
                advice = f"a list: write {name}[]" if index is None else "not a list"
                raise ShapeError(f"in the path {self.text}, {name} is {advice}")
            if index == "":
                return [self._walk(item, position + 1) for item in value]
            if index is not None:
                if int(index) >= len(value):
                    raise LbekfError(f"the path {self.text} finds only {len(value)} in {name}")
                value = value[int(index)]
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, bytes) and len(value) == 1:  # How rclpy holds a `byte`.
            return value[0]
        if not isinstance(value, int | float | str):
            raise ShapeError(f"the path {self.text} stops short, at {describe(value)}")
        return value


def read_columns(paths: Mapping[str, FieldPath], message: Any, max_rows: int) -> dict[str, Any]:
    """Single values if no path crosses a list; else lists of one length, a row for each item.

    Lists at the same depth run in parallel, and a value outside a list holds for all its items.
    """
    depth = max((path.depth for path in paths.values()), default=0)
    if depth == 0:
        return {name: path.read(message) for name, path in paths.items()}
    columns = {name: [path.read(message)] for name, path in paths.items()}
    for level in range(depth):
        inner = [name for name, path in paths.items() if path.depth > level]
        lengths = [len(items) for items in columns[inner[0]]]
        if sum(lengths) > max_rows:
            raise LbekfError(f"the message has {sum(lengths)} rows, over the limit of {max_rows}")
        for name, column in columns.items():
            if name in inner and [len(items) for items in column] != lengths:
                first, second = paths[inner[0]].text, paths[name].text
                raise LbekfError(f"the lists {first} and {second} differ in length")
            nested = column if name in inner else map(repeat, column, lengths)
            columns[name] = list(chain.from_iterable(nested))
    return columns


def describe(value: Any) -> str:
    """A message's type and fields, for an error that should say what there is to choose from."""
    name = type(value).__name__.rsplit("__", 1)[-1]  # rosbags spells out the package too.
    fields = field_names(value.__class__)
    return f"{name}, which has {', '.join(fields)}" if fields else f"a plain {name}"


@lru_cache(maxsize=1024)
def field_names(message_type: Any) -> tuple[str, ...]:
    """The fields of a live or bagged message type; none for any other class."""
    if hasattr(message_type, "get_fields_and_field_types"):
        return tuple(message_type.get_fields_and_field_types())
    # rosbags makes dataclasses, in which the constants and the type's name are fields too, but
    # with defaults.
    declared = getattr(message_type, "__dataclass_fields__", {}).values()
    return tuple(field.name for field in declared if field.default is dataclasses.MISSING)
