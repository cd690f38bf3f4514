"""What was found wrong with the sensors at any time of a run."""

import re
from collections.abc import Iterable

_MOST_FINDINGS = 1000
# A number with a point or a unit. A bare whole number may be a robot's name.
_MEASURED_NUMBER = re.compile(
    r"(?<![\w.])[-+]?\d+(\.\d+|(?= ?(%|°|(m|cm|mm|s|ms|rad|deg|degrees|dB|times)\b)))"
)


def without_numbers(text: str) -> str:
    """A warning without its measured numbers, which change while it stays the same one."""
    return _MEASURED_NUMBER.sub("#", text)


class FindingLog:
    """Keeps the latest wording of each. Findings that differ only in measured numbers are one."""

    def __init__(self) -> None:
        self._texts: dict[str, str] = {}

    def add(self, texts: Iterable[str]) -> None:
        """Take the findings of one moment."""
        for text in texts:
            key = without_numbers(text)
            if key in self._texts or len(self._texts) < _MOST_FINDINGS:
                self._texts[key] = text

    @property
    def texts(self) -> list[str]:
        """In the order in which they first came."""
        return list(self._texts.values())
