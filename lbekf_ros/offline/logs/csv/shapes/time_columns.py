"""Works out how a file's time columns are to be read, from its first rows."""

import contextlib
import math
import re
from dataclasses import replace
from fractions import Fraction

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.logs.csv.shapes.shape import Shape, first_rows
from lbekf_ros.offline.logs.csv.shapes.time_of_day import (
    PACKED,
    WITH_COLONS,
    TimeOfDay,
    packed_form,
)
from lbekf_ros.offline.logs.csv.shapes.time_unit import (
    TICKS,
    TimingPrior,
    UnclearTimeUnit,
    infer_tick,
    unix_tick,
)
from lbekf_ros.offline.logs.csv.shapes.timestamps import NANOSECOND, SECOND, TimeColumn, is_date
from lbekf_ros.offline.logs.tabular import units
from lbekf_ros.offline.logs.tabular.table_reader import Row
from lbekf_ros.offline.logs.vocabulary import PLOTJUGGLER_TIME, ROSTOPIC_TIME

_METRES = {"range": 1.0, "x": 1.0, "latitude": 111e3}  # for each unit of the column
_ROUNDED = re.compile(r"\d(?:[.,]\d{0,7})?e\+?\d+", re.IGNORECASE)


def find_clocks(shape: Shape, prior: TimingPrior) -> None:
    """Set the `clock` and `arrival` of a shape that has a column `t`."""
    rows = first_rows(shape.table())
    given = shape.settings.time_unit if shape.settings.time_unit in TICKS else None
    if "nanosec" in shape.columns:
        part = shape.scale("t", shape.columns["nanosec"]) or NANOSECOND
        seconds, parts = _numbers(rows, "t"), _numbers(rows, "nanosec")
        if any(time % 1 for time in seconds):  # Both columns hold the whole time.
            shape.clock = TimeColumn("t")
        elif parts and min(parts) * part >= 1:
            shape.clock = TimeColumn("nanosec", part)
        else:
            shape.clock = TimeColumn("t", SECOND, ("nanosec", part))
    elif any(is_date(row.cell("t")) for row in rows):
        shape.clock = TimeColumn("t")
    elif form := _time_of_day_form(shape, rows):
        clock = TimeOfDay("t", form=form).starting_at(rows[0])
        shape.clock, shape.arrival = clock, replace(clock, column="arrival")
        return
    else:
        times = _numbers(rows, "t")
        if (
            len(rows) > 1
            and unix_tick(times)
            and all(_ROUNDED.fullmatch(r.cell("t")) for r in rows)
        ):
            rows[0].refuse(f"the times were rounded to {rows[0].cell('t')}, as spreadsheets do")
        shape.clock = TimeColumn(
            "t", shape.scale("t", given=given) or _tick(shape, rows, times, prior)
        )
    if "arrival" in shape.columns:
        unix = None if given else unix_tick(_numbers(rows, "arrival"))
        shape.arrival = TimeColumn("arrival", shape.scale("arrival") or unix or shape.clock.tick_s)


def _time_of_day_form(shape: Shape, rows: list[Row]) -> str | None:
    """How the times are written, if they are times of day. A stated unit is only doubted."""
    given = shape.settings.time_unit
    if not rows:
        return None
    if given in PACKED or WITH_COLONS.fullmatch(rows[0].cell("t")):
        return given if given in PACKED else "hhmmss"
    tick = shape.scale("t", given=given)
    forms = [form for form, per_second in PACKED.items() if tick in (None, Fraction(1, per_second))]
    form = packed_form((time for row in shape.table() for time in _numbers([row], "t")), forms)
    if form and tick:
        shape.add_caveat(f"its times skip as times of day do; if so, set log.time_unit to {form}")
    elif form:
        shape.add_caveat(f"its times skip as times of day do, and are read as `time_unit: {form}`")
    return None if tick else form


def _tick(shape: Shape, rows: list[Row], times: list[float], prior: TimingPrior) -> Fraction:
    """The unit of times that do not state one."""
    if shape.columns["t"] == ROSTOPIC_TIME and not any(time % 1 for time in times):
        return NANOSECOND
    if shape.columns["t"] == PLOTJUGGLER_TIME or shape.layout == "topics":
        return unix_tick(times) or TICKS["s"]
    # The speed at which lengths change helps to tell the unit. These are their factors to metres.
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
        value = next(iter(_numbers([row], column)), math.nan) * lengths.get(column, 1.0)
        if lengths.get(column) == 1:
            value *= declared
        sensor = (*map(row.cell, ("kind", "agent", "from", "to")), column)
        sensors.setdefault(sensor, []).extend((time, value) for time in _numbers([row], "t"))
    try:
        tick, caveat = infer_tick(list(sensors.values()), prior)
    except UnclearTimeUnit as error:
        raise UnclearTimeUnit(f"{shape.path}, line {rows[0].line}: {error}") from None
    if caveat:
        shape.add_caveat(caveat)
    return tick


def _numbers(rows: list[Row], column: str) -> list[float]:
    """The column's finite numbers. Any other cell is refused when the log is read."""
    numbers = []
    for row in rows:
        with contextlib.suppress(LbekfError):
            numbers.append(row.number(column, math.nan))
    return list(filter(math.isfinite, numbers))
