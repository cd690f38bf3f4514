"""Names and topics with placeholders, such as `rover{id}` and `/{robot}/odom`.

These are never handed to `str.format`, so a user's text cannot reach into Python objects.
"""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache

from lbekf_ros.errors import LbekfError

_PLACEHOLDER = re.compile(r"\{(robot|id|from|to)(?::0([1-9])d)?\}")
_ROS_NAME = re.compile(r"(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_LONGEST_TOPIC = 200


def placeholders(pattern: str) -> set[str]:
    """Which of `robot`, `id`, `from` and `to` the pattern holds."""
    return {match[1] for match in _PLACEHOLDER.finditer(pattern)}


def fill(pattern: str, values: Mapping[str, object]) -> str:
    """The pattern with its placeholders filled in. `{id:02d}` pads with zeros."""
    return _PLACEHOLDER.sub(lambda match: str(values[match[1]]).zfill(int(match[2] or 0)), pattern)


def example(pattern: str, robot: str = "a") -> str:
    """The pattern filled in with harmless values, to tell whether it makes valid names."""
    return fill(pattern, {"robot": robot, "id": 1, "from": "a", "to": "a"})


def match(pattern: str, text: str) -> dict[str, str] | None:
    """What the placeholders stand for in `text`, or None if it does not fit."""
    found = _expression(pattern).fullmatch(text)
    return found.groupdict() if found else None


def is_topic(name: str) -> bool:
    """Whether ROS takes `name` as a topic."""
    return len(name) <= _LONGEST_TOPIC and bool(_ROS_NAME.fullmatch(name))


def check(what: str, pattern: str, allowed: Collection[str], topic: bool = True) -> None:
    """Refuse placeholders that mean nothing here, and patterns that can never name a topic."""
    if re.search("[{}]", _PLACEHOLDER.sub("", pattern)) or placeholders(pattern) - set(allowed):
        names = ", ".join(f"{{{name}}}" for name in allowed) or "none"
        raise LbekfError(f"{what} {pattern[:80]!r} has an unknown placeholder; it may hold {names}")
    if topic and not is_topic(example(pattern)):
        raise LbekfError(f"{what} {pattern[:80]!r} is not a valid ROS topic name")


@lru_cache(maxsize=256)
def _expression(pattern: str) -> re.Pattern[str]:
    parts, position, seen = [], 0, set()
    for found in _PLACEHOLDER.finditer(pattern):
        name = found[1]
        body = r"\d+" if name == "id" else "[^/]+"
        parts.append(re.escape(pattern[position : found.start()]))
        # A repeated placeholder must match the same text again.
        parts.append(f"(?P={name})" if name in seen else f"(?P<{name}>{body})")
        seen.add(name)
        position = found.end()
    return re.compile("".join(parts) + re.escape(pattern[position:]))
