"""Units as tables write them: in a heading, such as `range [mm]`, or in a row of their own."""

import math
import re
from fractions import Fraction

from scipy.constants import g as standard_gravity


def _spelled(*units: tuple[float | Fraction, str]) -> dict[str, Fraction]:
    return {name: Fraction(factor) for factor, names in units for name in names.split()}


def _per_second(units: dict[str, Fraction]) -> dict[str, Fraction]:
    spellings = "/s", "/sec", "_s", "ps", "_s^-1"
    return {name + per: units[name] for name in units for per in spellings}


_TIME = _spelled(
    (3600, "h hours"),
    (60, "min minutes"),
    (1, "s sec secs second seconds"),
    (Fraction(1, 10**3), "ms msec millis millisec millisecond milliseconds"),
    (Fraction(1, 10**6), "us μs usec usecs micros microsec microseconds"),
    (Fraction(1, 10**9), "ns nsec nsecs nanos nanosec nanosecs nanoseconds"),
)
_LENGTH = _spelled(
    (1000, "km"),
    (1, "m meter meters metre metres"),
    (0.1, "dm"),
    (0.01, "cm centimeter centimeters centimetre centimetres"),
    (0.001, "mm millimeter millimeters millimetre millimetres"),
    (0.3048, "ft feet"),
    (0.0254, "in inch inches"),
)
_ANGLE = _spelled(
    (1, "rad radian radians"), (0.001, "mrad"), (math.pi / 180, "° deg degree degrees")
)
# Each unit's factor to the one that readings are in.
_FACTORS = {
    "time": _TIME,
    "length": _LENGTH,
    "angle": _ANGLE,
    "coordinate": {name: factor / _ANGLE["deg"] for name, factor in _ANGLE.items()},
    "speed": _per_second(_LENGTH) | _spelled((1 / 3.6, "km/h kmh kph")),
    "turn rate": _per_second(_ANGLE) | _spelled((math.pi / 180, "dps"), (math.tau / 60, "rpm")),
    "acceleration": _spelled(
        (1, "m/s2 m/s^2 m/s**2 m/s² m/s/s m_s2 m_s^-2 mps2 ms2 mss"),
        (standard_gravity, "g"),
        (standard_gravity / 1000, "mg"),
    ),
    "power": _spelled((1, "dbm db")),
}
_QUANTITIES = {
    "time": "t time stamp timestamp arrival",
    "length": "x y z dx dy dz range difference height altitude",
    "angle": "yaw roll pitch dyaw azimuth elevation",
    "coordinate": "latitude longitude",
    "speed": "vx vy vz",
    "turn rate": "yaw_rate wx wy wz",
    "acceleration": "ax ay az",
    "power": "power",
}
_QUANTITY_OF = {name: what for what, names in _QUANTITIES.items() for name in names.split()}
_KNOWN = {name for units in _FACTORS.values() for name in units}
_NONE = ("", "-", "--", "1", "none", "n/a", "na", "utc", "iso", "iso8601", "iso_8601", "unix")
# `range_min` is not in minutes, and `range_g` is that to the anchor G. But `acc_x_g` is in g.
_ENDS_IN_A_WORD = re.compile(r"(.*[_/])?(in|min|h|(?<![xyz][_/])g)")
_BRACKETED = re.compile(r"(.*?)_?[\[({]([^\[({]*)[\])}]")
_SQUARED = re.compile(r"\(?(.+?)\)?(?:\^2|\*\*2|2|²)")


def spellings(unit: str) -> list[str]:
    """Every name of a unit of length."""
    return [name for name, size in _LENGTH.items() if size == _LENGTH[unit]]


def bare(unit: str) -> str:
    """A unit without its brackets and letter case. Empty for a mark that there is none."""
    unit = "_".join(unit.casefold().split())
    if (found := _BRACKETED.fullmatch(unit)) and not found[1]:
        unit = found[2].strip("_")
    return "" if unit in _NONE else unit


def is_unit(text: str) -> bool:
    """Whether a cell names a unit of any quantity."""
    return bare(text) in _KNOWN


def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name and unit, as of `range_(mm)` or `time_ms`. Either may be empty."""
    if found := _BRACKETED.fullmatch(heading):
        return found[1], bare(found[2])
    word = found[2] if (found := _ENDS_IN_A_WORD.fullmatch(heading)) else None
    for gap in re.finditer("^|(?:_in)?[_/]", heading):
        if (unit := heading[gap.end() :]) in _KNOWN and unit != word:
            return heading[: gap.start()], unit
    return heading, ""


def has_unit(column: str) -> bool:
    """Whether a column of readings holds a physical quantity."""
    return column.removeprefix("variance_") in _QUANTITY_OF


def factor(column: str, unit: str) -> Fraction | None:
    """What takes a column's values from `unit` to SI. None if that is no unit of its quantity."""
    name = column.removeprefix("variance_")
    if name == column:
        return _FACTORS.get(_QUANTITY_OF.get(name, ""), {}).get(unit)
    # The variance of a GPS fix is in square metres.
    name = "x" if _QUANTITY_OF.get(name) == "coordinate" else name
    root = _SQUARED.fullmatch(unit)
    found = factor(name, root[1]) if root else None
    return None if found is None else found**2
