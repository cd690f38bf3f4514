"""Where a vendor's message keeps its ranges and its radios' ids, by its fields' names."""

import array
from dataclasses import dataclass
from typing import Any

import numpy as np

from lbekf_ros.messages.field_paths import field_names
from lbekf_ros.offline.init.draft import GUESS
from lbekf_ros.offline.logs.vocabulary import (
    DIFFERENCE_STEMS,
    ID,
    METADATA,
    PEER,
    RADIO,
    RANGE,
    SENDER,
    vocabulary,
    words,
)

PEER_IN_FRAME = f"{GUESS}: each message's frame names the radio that was measured to"

_NO_IDS = vocabulary("frame msg message seq session packet network pan antenna num count type")
_NO_RANGES = (
    ID
    | METADATA
    | DIFFERENCE_STEMS
    | vocabulary("min max stddev dev cov covariance bias offset difference rate num number type")
)


@dataclass(frozen=True)
class RangeFields:
    """Paths into a message, as the fleet file's `fields` takes them.

    Attributes:
        peer: None if only its place in the list tells whose range it is.
        place: the peer's x, y and z, where the message has them.
    """

    range: str
    sender: str | None
    peer: str | None
    place: tuple[str, ...] = ()


def leaves(message: Any, prefix: str = "") -> dict[str, Any]:
    """A value for each path. A list is known by its first item, and an empty one gives None."""
    found: dict[str, Any] = {}
    for name in field_names(message.__class__):
        path, value = prefix + name, getattr(message, name)
        if isinstance(value, list | tuple | array.array | np.ndarray):
            path, value = f"{path}[]", value[0] if len(value) else None
        if field_names(value.__class__):
            found |= leaves(value, f"{path}.")
        else:
            found[path] = value.item() if isinstance(value, np.generic) else value
    return found


def range_fields(values: dict[str, Any], context: set[str]) -> RangeFields | None:
    """Find the range and the ids among a message's `leaves`. None if it holds no radio ranges.

    Args:
        context: the words of its topic and its type.
    """
    numbers = [path for path, value in values.items() if type(value) in (int, float)]
    ranges = [
        path
        for path in numbers
        if _field_words(path) & RANGE and not _field_words(path) & _NO_RANGES
    ]
    if not ranges and "data[]" in numbers and context & RADIO:
        ranges = ["data[]"]
    if not ranges:
        return None
    # Prefer the most deeply listed range, and then the shortest name.
    distance = min(ranges, key=lambda path: (-_list_depth(path), len(_field_words(path))))
    ids = [p for p, value in values.items() if _is_id(p, value) and _goes_with(p, distance)]
    deepest_id = max(map(_list_depth, ids), default=0)
    if _list_depth(distance) > deepest_id:  # a list of ranges without ids
        slots = distance.endswith("[]") and context & RADIO
        sender = max(ids, key=_list_depth, default=None)
        return RangeFields(distance, sender, None) if slots else None
    if not ids:
        return None
    # Where the names do not tell the ends apart, the outer or earlier id is the sender's.
    ids.sort(key=lambda path: (_side(path), _list_depth(path)))
    sender = ids[0] if len(ids) > 1 else None
    peer = ids[-1]
    if sender is None and _side(peer) < 0 and not _list_depth(peer):
        return None
    return RangeFields(distance, sender, peer, _place(peer, numbers))


def _field_words(path: str) -> set[str]:
    return words(path.rpartition(".")[2])


def _list_depth(path: str) -> int:
    return path.count("[]")


def _side(path: str) -> int:
    """Below zero for the radio that measures, and above for the one that it measures to."""
    own = _field_words(path) if _field_words(path) & (SENDER | PEER) else words(path)
    return bool(own & PEER) - bool(own & SENDER)


def _is_id(path: str, value: Any) -> bool:
    own = _field_words(path)
    named = bool(own & ID or (own and own <= SENDER | PEER)) and not own & _NO_IDS
    return named and (type(value) in (int, str) or (type(value) is float and value.is_integer()))


def _goes_with(path: str, distance: str) -> bool:
    """Whether a field is outside the ranges' list, inside it, or a list beside it."""
    holder = path.rpartition(".")[0] if path.endswith("[]") else path
    if path.endswith("[]") and not distance.endswith("[]"):
        return False
    return distance.startswith(holder.rpartition("[]")[0])


def _place(peer: str, numbers: list[str]) -> tuple[str, ...]:
    """A point in the same item of a list as the peer's id."""
    item = peer.rpartition(".")[0]
    if not item.endswith("[]"):
        return ()
    for path in numbers:
        if (
            path.startswith(f"{item}.")
            and path.endswith(".x")
            and _list_depth(path) == _list_depth(peer)
        ):
            point = tuple(path[:-1] + axis for axis in "xyz")
            holder = words(path[len(item) : -1])
            if set(point) <= set(numbers) and holder <= {"pos", "position", "location", "anchor"}:
                return point
    return ()
