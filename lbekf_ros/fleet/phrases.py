"""Parts of messages to users."""

from collections.abc import Iterable

RELATIVE_ONLY = "no beacon or anchor: the solution is relative only"

_MOST_LISTED = 12


def listed(names: Iterable[str]) -> str:
    """Names for a message, cut short if there are many."""
    names = list(names)
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more
