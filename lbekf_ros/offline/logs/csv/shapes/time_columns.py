"""Works out how a file's time columns are to be read, from its first rows."""

import contextlib
import itertools
import math
import re
from fractions import Fraction

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.logs.csv.shapes.shape import SAMPLE_ROWS, Shape
from lbekf_ros.offline.logs.csv.shapes.time_unit import (
    TICKS,
    Pace,
    UnclearTimeUnit,
    infer_tick,
    unix_tick,
)
from lbekf_ros.offline.logs.csv.shapes.timestamps import NANOSECOND, SECOND, Clock, is_date
from lbekf_ros.offline.logs.tabular import units
from lbekf_ros.offline.logs.tabular.table_reader import Row

_METRES = {"range": 1.0, "x": 1.0, "latitude": 111e3}  # for each unit of the column
_ROUNDED = re.compile(r"\d(?:[.,]\d{0,7})?e\+?\d+", re.IGNORECASE)


def find_clocks(shape: Shape, pace: Pace) -> None:
    """Set the `clock` and `arrival` of a shape that has a column `t`."""
    rows = list(itertools.islice(shape.table(), SAMPLE_ROWS))
    given = shape.settings.time_unit
    if "nanosec" in shape.columns:
        part = shape.scale("t", shape.columns["nanosec"]) or NANOSECOND
        seconds, parts = _numbers(rows, "t"), _numbers(rows, "nanosec")
        if any(time % 1 for time in seconds):  # Both columns hold the whole time.
            shape.clock = Clock("t")
        elif parts and min(parts) * part >= 1:
            shape.clock = Clock("nanosec", part)
        else:
            shape.clock = Clock("t", SECOND, ("nanosec", part))
    elif any(is_date(row.cell("t")) for row in rows):
        shape.clock = Clock("t")
    else:
        times = _numbers(rows, "t")
        if (
            len(rows) > 1
            and unix_tick(times)
            and all(_ROUNDED.fullmatch(r.cell("t")) for r in rows)
        ):
            rows[0].refuse(f"the times were rounded to {rows[0].cell('t')}, as spreadsheets do")
        shape.clock = Clock("t", shape.scale("t", given=given) or _tick(shape, rows, times, pace))
    if "arrival" in shape.columns:
        unix = None if given else unix_tick(_numbers(rows, "arrival"))
        shape.arrival = Clock("arrival", shape.scale("arrival") or unix or shape.clock.tick_s)


def _tick(shape: Shape, rows: list[Row], times: list[float], pace: Pace) -> Fraction:
    """The unit of times that do not state one."""
    if shape.columns["t"] == "%time" and not any(time % 1 for time in times):
        return NANOSECOND
    if shape.columns["t"] == "__time":
        return unix_tick(times) or TICKS["s"]
    lengths = {
        name: float(shape.scale(name) or 1) * metres
        for name, metres in _METRES.items()
        if name in shape.columns
    }
    lengths |= {f"column {n}": float(shape.scale("range", n) or 1) for n in shape.peers.values()}
    declared = float(units.factor("range", shape.settings.unit or "m") or 1)
    sensors: dict[tuple[str, ...], list[tuple[float, float]]] = {}
    for row in rows:
        column = next(filter(row.cell, lengths), "")
        value = [*_numbers([row], column), math.nan][0] * lengths.get(column, 1.0)
        value *= declared if lengths.get(column) == 1 else 1
        sensor = (*map(row.cell, ("kind", "agent", "from", "to")), column)
        sensors.setdefault(sensor, []).extend((time, value) for time in _numbers([row], "t"))
    try:
        tick, doubt = infer_tick(list(sensors.values()), pace)
    except UnclearTimeUnit as error:
        raise UnclearTimeUnit(f"{shape.path}, line {rows[0].line}: {error}") from None
    if doubt:
        shape.doubt(doubt)
    return tick


def _numbers(rows: list[Row], column: str) -> list[float]:
    """The column's finite numbers. Any other cell is refused when the log is read."""
    numbers = []
    for row in rows:
        with contextlib.suppress(LbekfError):
            numbers.append(row.number(column, math.nan))
    return list(filter(math.isfinite, numbers))
