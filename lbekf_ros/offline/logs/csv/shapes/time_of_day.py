"""Times of day without a date: `16:08:27.074`, or packed into a number as `160827074`."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from lbekf_ros.offline.logs.csv.shapes.timestamps import TimeColumn
from lbekf_ros.offline.logs.tabular.table_reader import Row

PACKED = {"hhmmss": 1, "hhmmssmmm": 1000}  # how many of each form's units make a second
WITH_COLONS = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d{1,18})?)", re.ASCII)

_DAY_S = 86_400
_EARLIEST_S = 6 * 3600  # before the first row. An earlier time is of the next day.
_LONGEST_PERIOD_S = 5.0


@dataclass(frozen=True)
class TimeOfDay(TimeColumn):
    """Reads seconds since the midnight before the file's first row.

    Attributes:
        form: one of `PACKED`, for cells that are numbers.
        first_s: the time of that row.
    """

    form: str = "hhmmss"
    first_s: float = 0.0

    def starting_at(self, row: Row) -> "TimeOfDay":
        """The reader for a file with this first row."""
        return replace(self, first_s=self.read(row))

    def read(self, row: Row) -> float:
        text = row.cell(self.column)
        if found := WITH_COLONS.fullmatch(text):
            seconds = _unpacked(float("".join(found.groups()).replace(",", ".")))
        else:
            seconds = _unpacked(row.number(self.column) / PACKED[self.form])
        if math.isnan(seconds):
            row.refuse(f"{self.column} {text[:40]!r} is no time of day")
        return seconds + _DAY_S * (seconds < self.first_s - _EARLIEST_S)


def packed_form(times: Iterable[float], forms: Iterable[str]) -> str | None:
    """The form in which these times pass from one minute's end straight to the next minute.

    A counter would go on through 60 to 99, so at most a minute or so of any log is looked at.
    """
    possible, previous = set(forms), math.nan
    steady: set[str] = set()  # the forms in which a short step within a minute has been seen
    for time in times:
        for form in sorted(possible):
            early, late = previous / PACKED[form], time / PACKED[form]
            if not (late >= 100 and math.isfinite(_unpacked(late))):
                possible.remove(form)
            elif 0 < abs(_unpacked(late) - _unpacked(early)) < _LONGEST_PERIOD_S:
                if late // 100 == early // 100:
                    steady.add(form)
                elif form in steady:
                    return form
        if not possible:
            break
        previous = time
    return None


def _unpacked(hhmmss: float) -> float:
    """In seconds, or NaN if it is no time of day."""
    if not 0 <= hhmmss < 240_000:
        return math.nan
    hhmm, seconds = divmod(hhmmss, 100)
    hours, minutes = divmod(hhmm, 100)
    valid = minutes < 60 and seconds < 60
    return round(3600 * hours + 60 * minutes + seconds, 9) if valid else math.nan
