"""Each IMU's samples, checked, as the runs of intervals that a step integrates."""

from dataclasses import dataclass, replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, lengths
from lbekf_ros.estimation.inertial import GRAVITY
from lbekf_ros.fleet.columns import Columns
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.sensors_section import Sensors
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.inbox import Rows

LONGEST_GAP_S = 0.5  # that is bridged. After a longer one, the attitude is not known.
_GAP_INTERVALS, _NAMED_GAP_S = 3.0, 0.1
_SMALLEST_RANGE = np.repeat([1.9 * GRAVITY, 2.0], 3)  # that IMUs are set to: 2 g and 125°/s
_MEMORY_S, _JUDGED_AFTER_S = 2.0, 0.5  # of the means that show a wrong unit
_TUMBLING_RAD_S = 5.0  # No robot keeps that up while gravity stays on one side of it.
_FEWEST_SAMPLES, _QUIETEST = 5, 0.002  # m/s²: no real IMU's second differences are smaller
_NAMED_FOR_S = 5.0
_FAULTS = {
    "imu in g": "its accelerometer reads in g; set `sensors.imu.acceleration_unit: g`",
    "imu without gravity": "its accelerometer does not read gravity; give the raw specific force "
    "in m/s², and check `sensors.imu.acceleration_unit`",
    "imu in degrees": "its gyro seems to read in degrees; set `sensors.imu.rate_unit: deg/s`",
    "imu frozen": "its IMU repeats one sample",
    "imu saturated": "its IMU saturates; raise its range, or mount it more softly",
    "imu gap": "its IMU's samples have gaps",
}


@dataclass
class Runs(Columns):
    """The new intervals of R IMUs. Intervals of no length fill up the shorter runs."""

    slots: Ints
    samples: Floats  # (R, n, 6), the mean of each interval's two ends, in SI units
    seconds: Floats  # (R, n)
    unseen: Floats  # (R,), the seconds among those for which samples are missing
    clipped: Floats  # (R,), the velocity that saturated samples may have hidden
    restarted: Mask  # whether it follows a gap that is too long to bridge, or is the first


class ImuSamples:
    """Arrays are by slot.

    Attributes:
        stamp, newest: the time and the values of the last sample that was used.
    """

    def __init__(self, fleet: Fleet, counters: Counters) -> None:
        self._roster, self._counters, count = fleet.roster, counters, len(fleet.roster)
        self._expected = (fleet.roster.motion == "inertial") & fleet.has_velocities
        self.units, self._limits = fleet.declared(_units), fleet.declared(_limits)
        self.stamp, self._arrival, self._last_stamp = np.full((3, count), -np.inf)
        self.newest, self._last = np.zeros((2, count, 6))  # the second may have been dropped
        self._interval, self._watched_s, self._clipped, self._roughness = np.zeros((4, count))
        self._means = np.zeros((count, 5))  # of the force, its size, and the rate's size
        self._faulty_at = {cause: np.full(count, -np.inf) for cause in _FAULTS}

    def live(self, now: float) -> Mask:
        """Whose IMU has given a usable sample lately."""
        return np.asarray(now - self._arrival <= LONGEST_GAP_S)

    def faults(self, now: float) -> list[tuple[int, str]]:
        """What has been wrong lately: slots, and words."""
        return [
            (slot, _FAULTS[cause])
            for cause, when in self._faulty_at.items()
            for slot in np.flatnonzero(now - when < _NAMED_FOR_S).tolist()
        ]

    def runs(self, rows: Rows) -> Runs | None:
        """Take in screened rows, in any order."""
        if len(rows := self._in_order(rows)):
            rows = self._usable(replace(rows, value=rows.value * self.units[rows.agent]))
        if not len(rows):
            return None
        slots, heads, run = np.unique(rows.agent, return_index=True, return_inverse=True)
        place, tails = np.arange(len(rows)) - heads[run], np.append(heads[1:], len(rows)) - 1
        dt = rows.stamp - _previous(rows, rows.stamp, self.stamp)
        # Only what follows the last long gap counts.
        begins = np.maximum.reduceat(np.where(dt > LONGEST_GAP_S, place, -1), heads)
        dt[place <= begins[run]] = 0.0
        usual = self._interval[rows.agent]
        unseen = np.where((dt > _GAP_INTERVALS * usual) & (usual > 0), dt - usual, 0.0)
        samples = np.zeros((len(slots), place.max() + 1, 7))
        samples[run, place, :6] = (rows.value + _previous(rows, rows.value, self.newest)) / 2
        samples[run, place, 6] = dt
        filled = self._are_filled_in(slots, samples[..., :6], tails - heads + 1)
        unseen = np.add.reduceat(np.where(filled[run], dt, unseen), heads)
        self._note("imu gap", rows.take(filled[run]))
        self.stamp[slots], self.newest[slots] = rows.stamp[tails], rows.value[tails]
        self._arrival[slots] = np.maximum.reduceat(rows.arrival, heads)
        clipped, self._clipped[slots] = self._clipped[slots], 0.0
        return Runs(slots, samples[..., :6], samples[..., 6], unseen, clipped, begins >= 0)

    def _are_filled_in(self, slots: Ints, samples: Floats, counts: Ints) -> Mask:
        """Whether runs have lost the IMU's noise, as where a driver interpolates across a gap."""
        within = np.arange(2, samples.shape[1]) < counts[:, None]
        bends = np.abs(np.diff(samples, 2, axis=1)).max(axis=2) * within
        roughness, judged = bends.sum(axis=1) / (counts - 2).clip(1), counts >= _FEWEST_SAMPLES
        filled = judged & (roughness < np.minimum(self._roughness[slots] / 30, _QUIETEST))
        self._roughness[slots] += 0.05 * (roughness - self._roughness[slots]) * judged
        return np.asarray(filled)

    def _note(self, cause: str, rows: Rows) -> None:
        self._counters.refuse(cause, len(rows))
        self._faulty_at[cause][rows.agent] = rows.arrival

    def _in_order(self, rows: Rows) -> Rows:
        rows = rows.take(np.lexsort((rows.stamp, rows.agent)))
        keep = np.ones(len(rows), dtype=bool)
        latest = np.maximum(
            _previous(rows, rows.stamp, self._last_stamp), self._last_stamp[rows.agent]
        )
        with self._counters.checking("imu", rows.agent):
            self._counters.refuse_where("imu not expected", keep, ~self._expected[rows.agent])
            self._counters.refuse_where("imu out of order", keep, rows.stamp <= latest)
        return rows.take(keep)

    def _usable(self, rows: Rows) -> Rows:
        """The rows that can be true. The rest are counted, and their faults noted."""
        slots, value, keep = rows.agent, rows.value, np.ones(len(rows), dtype=bool)
        dt = rows.stamp - _previous(rows, rows.stamp, self._last_stamp)
        same = value == _previous(rows, value, self._last)
        self._last_stamp[slots], self._last[slots] = rows.stamp, value
        usual = self._interval[slots]
        gaps = (dt > np.maximum(_GAP_INTERVALS * usual, _NAMED_GAP_S)) & (usual > 0)
        self._note("imu gap", rows.take(gaps))
        self._average(rows, np.where(dt > LONGEST_GAP_S, 0.0, dt))

        def refuse(cause: str, bad: Mask, named: Mask | bool = True) -> Mask:
            struck = self._counters.refuse_where(cause, keep, bad)
            self._faulty_at[cause][slots[struck & named]] = rows.arrival[struck & named]
            return struck

        # Only a simulator's rates are exactly zero. A driver may repeat a sample a few times.
        repeated = np.asarray(same.all(axis=1) & (value[:, 3:].any(axis=1) | ~value.any(axis=1)))
        long = np.bincount(slots, ~repeated)[slots] == 0
        refuse("imu frozen", repeated, long & (rows.stamp - self.stamp[slots] > 2 * _NAMED_GAP_S))
        force, rate = self._means[slots, 3:].T
        judged = self._watched_s[slots] >= _JUDGED_AFTER_S
        refuse("imu in g", np.abs(force - 1) < 0.3, judged)
        refuse("imu without gravity", (force < GRAVITY / 2) | (force > 5 * GRAVITY), judged)
        upright = lengths(self._means[slots, :3]) > 0.8 * force
        refuse("imu in degrees", (rate > _TUMBLING_RAD_S) & upright & judged)
        size = np.abs(value)
        clipped = (size >= self._limits[slots]) | same & (size >= _SMALLEST_RANGE)
        clipped = refuse("imu saturated", np.asarray(clipped.any(axis=1)))
        np.add.at(self._clipped, slots[clipped], (lengths(value[:, :3]) * usual)[clipped])
        return rows.take(keep)

    def _average(self, rows: Rows, dt: Floats) -> None:
        slots, heads, counts = np.unique(rows.agent, return_index=True, return_counts=True)
        force, rate = np.split(np.clip(rows.value, -1e3, 1e3), 2, axis=1)
        columns = np.column_stack([force, lengths(force), lengths(rate).clip(max=30.0), dt, dt > 0])
        sums = np.add.reduceat(columns, heads)
        span, intervals = sums[:, 5:].T
        self._watched_s[slots] = np.minimum(self._watched_s[slots] + span, _MEMORY_S)
        gain = np.minimum((span + 1e-9) / (self._watched_s[slots] + 1e-9), 1.0)
        self._means[slots] += gain[:, None] * (sums[:, :5] / counts[:, None] - self._means[slots])
        self._interval[slots] += gain * (span / intervals.clip(1) - self._interval[slots])


def _previous(rows: Rows, column: Floats, latest: Floats) -> Floats:
    """Of rows in order, the entry before each; for a robot's first, its `latest`."""
    result, first = np.roll(column, 1, axis=0), np.diff(rows.agent, prepend=-1) != 0
    result[first] = latest[rows.agent[first]]
    return result


def _units(sensors: Sensors) -> Floats:
    in_g, in_degrees = sensors.imu.acceleration_unit == "g", sensors.imu.rate_unit == "deg/s"
    return np.repeat([GRAVITY if in_g else 1.0, np.pi / 180 if in_degrees else 1.0], 3)


def _limits(sensors: Sensors) -> Floats:
    return np.repeat([sensors.imu.max_acceleration_m_s2, sensors.imu.max_rate_rad_s], 3)
