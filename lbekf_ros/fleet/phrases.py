"""Parts of messages to users."""

from collections.abc import Iterable, Mapping

RELATIVE_ONLY = "no beacon or anchor: the solution is relative only"


def listed(names: Iterable[str], most: int = 12, separator: str = ", ") -> str:
    """The first `most` names, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return separator.join(names[:most]) + more


def by_reason(reasons: Mapping[str, str]) -> dict[str, list[str]]:
    """For each distinct reason, the names that have it."""
    names: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        names.setdefault(reason, []).append(name)
    return names
