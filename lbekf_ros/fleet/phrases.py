"""Parts of messages to users."""

from collections.abc import Iterable

RELATIVE_ONLY = "no beacon or anchor: the solution is relative only"


def listed(names: Iterable[str], most: int = 12, separator: str = ", ") -> str:
    """The first `most` names, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return separator.join(names[:most]) + more
