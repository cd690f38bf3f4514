"""The unit of times that name none, from their size and from how often each sensor reports."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from statistics import median_low

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.log_section import TIME_UNITS
from lbekf_ros.offline.logs.reading_streams import LATEST_S

Samples = Sequence[tuple[float, float]]  # one sensor's times, with a value in metres or NaN

TICKS = {unit: Fraction(1, 1000**k) for k, unit in enumerate(TIME_UNITS)}  # in seconds

_UNIX_S = (9e8, 4.2e9)  # the years 1998 to 2103
_SPARSE_S = 5.0  # between readings; in a unit a thousand times smaller that is 200 Hz
_FEWEST_PERIODS = 3
_TOP_SPEED_M_S = 20.0
_STRIDE = 3  # readings that a speed is taken across, so that their noise counts for little
_MINUTE_S, _HOUR_S = 60, 3600


class UnclearTimeUnit(LbekfError):
    """The times make no sense as seconds, and no other unit is certain."""


@dataclass(frozen=True)
class TimingPrior:
    """What the fleet file says about how often readings should come.

    Attributes:
        moving: whether any moves. A fixed network may be measured however seldom.
        period_s: a time between readings that is expected.
    """

    moving: bool = True
    period_s: float = 0.0


def unix_tick(times: Iterable[float]) -> Fraction | None:
    """The tick that makes these Unix times of our own age, if one does."""
    size = median_low([time for time in times if time] or [0.0])
    return next((t for t in TICKS.values() if _UNIX_S[0] <= size * t <= _UNIX_S[1]), None)


def infer_tick(sensors: Sequence[Samples], prior: TimingPrior) -> tuple[Fraction, str | None]:
    """The length of the times' unit in seconds, and the caveat about it if there is any.

    Unix times are recognized by their size, and any others are taken as seconds. The unit is
    refused if it leaves moving robots with hardly any readings, which a smaller one would explain.
    """
    times = [time for samples in sensors for time, _ in samples]
    unix = unix_tick(times)
    tick = unix or TICKS["s"]
    if unix is None and times and abs(size := median_low(times)) >= LATEST_S:
        raise UnclearTimeUnit(
            f"times such as {size:.6g} are neither seconds nor Unix times; "
            "set log.time_unit to ms, us or ns"
        )
    tracks = [sorted(dict(samples).items()) for samples in sensors]
    periods = [b[0] - a[0] for track in tracks for a, b in itertools.pairwise(track)]
    if len(periods) < _FEWEST_PERIODS:
        return tick, None
    period = median_low(periods) * float(tick)
    # Microseconds of uptime reach the size of Unix seconds within an hour; milliseconds take weeks.
    sparse = _SPARSE_S * (1000 if unix == TICKS["s"] else 1)
    if period < sparse or period <= prior.period_s or tick == TICKS["ns"]:
        if unix or not prior.moving:
            return tick, None
        return tick, _counter_caveat(tracks, prior)
    unit = next(name for name in TICKS if TICKS[name] == tick)
    found = f"with times in {unit}, each sensor reports only every {period:.6g} s"
    if _is_plausible(period, tracks, float(tick)) or not prior.moving:
        return tick, f"{found}; if they are in another unit, set log.time_unit"
    others = ", ".join(name for name in TICKS if TICKS[name] < tick)
    raise UnclearTimeUnit(
        f"{found}; set log.time_unit to their unit ({others}), or to {unit} if that is right"
    )


def _counter_caveat(tracks: Sequence[Samples], prior: TimingPrior) -> str | None:
    """A caveat if the times could be a counter of milliseconds.

    A fast sensor's period in milliseconds looks like a slow one's in seconds. Only fractions rule
    the counter out.
    """
    gaps = ([b[0] - a[0] for a, b in itertools.pairwise(track)] for track in tracks)
    slowest = max((median_low(own) for own in gaps if len(own) >= _FEWEST_PERIODS), default=0.0)
    if slowest <= prior.period_s or any(time % 1 for track in tracks for time, _ in track):
        return None
    return (
        f"its times are whole numbers, and as seconds have a sensor report only every {slowest:g} "
        "s; if they are milliseconds, set log.time_unit"
    )


def _is_plausible(period_s: float, tracks: Sequence[Samples], tick_s: float) -> bool:
    """Whether anything speaks for so long a period, and against a unit 1000 times smaller."""
    minutes = round(period_s / _MINUTE_S) * _MINUTE_S
    scheduled = minutes > 0 and abs(period_s - minutes) <= 1 and _HOUR_S % minutes == 0
    # Counters of milliseconds are whole numbers.
    fractional = any(time % 1 for track in tracks for time, _ in track) and period_s < _MINUTE_S
    # The speeds that the smaller unit would imply.
    speeds = [
        abs(late - early) / ((end - start) * tick_s / 1000)
        for track in tracks
        for (start, early), (end, late) in zip(track, track[_STRIDE:])
        if not math.isnan(late - early) and end - start > 1e-9
    ]
    too_fast = bool(speeds) and median_low(speeds) > _TOP_SPEED_M_S
    return scheduled or fractional or too_fast or period_s < 2 * _SPARSE_S
