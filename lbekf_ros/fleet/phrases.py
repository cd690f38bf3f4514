"""Parts of messages to users."""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # The roster's own errors are worded here.
    from lbekf_ros.fleet.roster import Roster

RELATIVE_ONLY = "no beacon or anchor: the solution is relative only"


def listed(names: Iterable[str], most: int = 12, separator: str = ", ") -> str:
    """The first `most` names, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return separator.join(names[:most]) + more


def about(names: Iterable[str], text: str) -> str:
    """`text` after the names that it is about, if there are any."""
    return f"{whom}: {text}" if (whom := listed(names)) else text


def subjects(text: str, roster: "Roster") -> tuple[list[str], str]:
    """The robots and anchors that a warning begins with, if any, and the rest of it."""
    head, _, rest = text.partition(": ")
    slots = [roster.slots.find(name) for name in re.sub(r" and \d+ more$", "", head).split(", ")]
    return ([roster.names[s] for s in slots], rest) if rest and min(slots) >= 0 else ([], text)


def by_reason(reasons: Mapping[str, str]) -> dict[str, list[str]]:
    """For each distinct reason, the names that have it."""
    names: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        names.setdefault(reason, []).append(name)
    return names
