"""The unit of a log's ranges, where their name or their size tells."""

import math
import statistics
from collections.abc import Iterable

from lbekf_ros.offline.logs.tabular.units import spellings
from lbekf_ros.offline.logs.vocabulary import words

_KEPT = 500
_NAMED = {name: unit for unit in ("mm", "cm", "m") for name in spellings(unit)}


class RangeSample:
    """An evenly spaced sample of a stream's positive values, of bounded size."""

    def __init__(self) -> None:
        self.values: list[float] = []
        self._seen, self._stride = 0, 1

    def add(self, values: Iterable[float]) -> None:
        """Take more. Drivers send zero, or less, for a radio that did not answer."""
        for value in values:
            if 0 < value < math.inf:
                if self._seen % self._stride == 0:
                    self.values.append(float(value))
                self._seen += 1
                if len(self.values) == 3 * _KEPT:
                    # Every second value would be of one radio only, if two take turns.
                    self.values = self.values[::3]
                    self._stride *= 3


def range_unit(name: str, values: list[float]) -> tuple[str, str | None]:
    """The unit of the field `name`, and a comment if it is a guess.

    Radios are mostly 1 to 100 m apart, and no driver rounds to whole metres.
    """
    if named := words(name) & _NAMED.keys():
        return _NAMED[min(named)], None
    if not values:
        return "m", "guess: metres, though no range was above zero"
    median = statistics.median(values)
    whole = len(set(values)) > 2 and all(value.is_integer() for value in values)
    unit = "mm" if median >= 1000 else "cm" if median >= 100 or whole else "m"
    metres = median / {"mm": 1000, "cm": 100, "m": 1}[unit]
    meaning = "" if unit == "m" else f", which makes it {metres:.3g} m"
    return unit, f"guess: the ranges are in {unit}, since their median is {median:.4g}{meaning}"
