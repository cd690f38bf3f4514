"""A CSV log's times: numbers in any unit, dates, or seconds beside nanoseconds."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timezone
from fractions import Fraction

from lbekf_ros.offline.logs.tabular.table_reader import Row

SECOND = Fraction(1)
NANOSECOND = Fraction(1, 10**9)

_ISO_8601 = re.compile(
    r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)[T _](\d\d):?(\d\d):?([0-5]\d|60)(?:[.,](\d{1,18}))?"
    r" ?(?:Z|UTC|GMT)?(?:([-+])(\d\d)(?::?(\d\d))?)?",
    re.ASCII | re.IGNORECASE,
)
_WHOLE = re.compile(r"-?\d{1,20}", re.ASCII)
_DATE_LIKE = re.compile(r"\d+[-/.:]\d+[-/.:]\d", re.ASCII)


@dataclass(frozen=True)
class TimeColumn:
    """Reads one time from each row, in seconds. A date without a zone is taken as UTC.

    Attributes:
        column: holds a date or a number of ticks.
        tick_s: the length of a tick.
        fraction: the column and the tick of the part of a second, where that stands apart.
    """

    column: str
    tick_s: Fraction = SECOND
    fraction: tuple[str, Fraction] | None = None

    def read(self, row: Row) -> float:
        """The row's time. It is rounded once, so that every unit gives the very same float."""
        text = row.cell(self.column)
        if self.fraction is not None:
            column, tick = self.fraction
            ticks = _exact(row, self.column) * tick.denominator + _exact(row, column)
            return ticks / tick.denominator
        if date := _ISO_8601.fullmatch(text):
            try:
                return _seconds(date)
            except ValueError as error:
                row.refuse(f"{self.column} {text!r} is no date: {error}")
        if _DATE_LIKE.match(text):
            row.refuse(
                f"{self.column} {text[:40]!r} is not a plain number, nor a date and time in "
                "ISO 8601, such as 2024-03-09T14:05:00.25Z"
            )
        return _exact(row, self.column) * self.tick_s.numerator / self.tick_s.denominator


def is_date(text: str) -> bool:
    """Whether a cell holds a date and time in ISO 8601."""
    return _ISO_8601.fullmatch(text) is not None


def _exact(row: Row, column: str) -> float:
    """A cell's number. Whole ones stay integers, as a float cannot hold Unix nanoseconds."""
    if _WHOLE.fullmatch(text := row.cell(column)):
        return int(text)
    value = row.number(column)
    return int(value) if math.isfinite(value) and abs(value) < 1e20 and value % 1 == 0 else value


def _seconds(date: re.Match[str]) -> float:
    # Not `fromisoformat`, which before Python 3.11 reads little but its own output.
    year, month, day, hour, minute, second = map(int, date.groups()[:6])
    digits, sign, hours, minutes = date.groups("0")[6:]
    zone = (3600 * int(hours) + 60 * int(minutes)) * (-1 if sign == "-" else 1)
    whole = int(datetime(year, month, day, hour, minute, tzinfo=timezone.utc).timestamp())
    ticks: int = 10 ** len(digits)
    return ((whole + second - zone) * ticks + int(digits)) / ticks
