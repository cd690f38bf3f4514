"""Two robots with each other's radio ids, told in four ways.

The ranges of each suit the other's place a moment ago, or its fixes. Or else the estimates have
followed the ranges: then each one's fixes lie at the other, and its path has the shape of the
other's odometry.

Each test gives K robots a *lead*, (K, K), which is above 1 for a pair to exchange, and may be NaN.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, lengths
from lbekf_ros.estimation.graph.rivals import SIGMAS
from lbekf_ros.fleet.columns import Columns, row_keys
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.kinds import FIX_KINDS
from lbekf_ros.fleet.tracking.fleet_state import FleetState

PERIOD_S = 0.5  # between reviews
_SHORTEST_PATH_S, _LONGEST_PATH_S = 3.0, 15.0
_SUITING_RANGES = 8  # that must suit a pair's fixes exchanged, counting one for a link and review
# How many times better, after an exchange, ranges must suit places, estimates fixes, and paths
# odometry.
_CLOSER_PLACES, _CLOSER_FIXES, _CLOSER_PATHS = 4.0, 2.0, 2.0
_PLACE_M, _PATH_M = 0.4, 0.08  # Neither is expected to agree any better than this.
_JUMP_M = 2.0  # of an estimate in one period, beyond its odometry


@dataclass
class RawRanges(Columns):
    """As they were reported."""

    stamp: Floats
    radios: Ints  # (M, 2), in ascending order
    value: Floats


@dataclass
class _Places:
    """By slot, where it was at some time; or NaN."""

    point: Floats  # (S, d)
    sigma: Floats
    stamp: Floats


class SwappedIds:
    """Give it all fixes. In each review, call `find` and then `note_places`."""

    def __init__(self, state: FleetState) -> None:
        self._state, count = state, len(state.roster)
        nowhere = np.full((count, state.model.dimension), np.nan)
        self._fixes = _Places(nowhere, np.zeros(count), np.zeros(count))
        # From each review, the estimates and the odometry.
        self._history: deque[tuple[_Places, Floats]] = deque(
            maxlen=round(_LONGEST_PATH_S / PERIOD_S)
        )
        self._suited: dict[tuple[int, int], float] = {}  # by pair, its suiting ranges in a row

    def forget(self) -> None:
        """Drop what was seen under other ids, or before a pause."""
        self._history.clear()
        self._suited.clear()

    def note_fixes(self, kind: str, rows: Rows) -> None:
        """Keep each robot's newest, with a sigma that includes its lasting error."""
        streams, point = self._state.monitor.streams[kind], self._state.model.position
        variance = rows.variance[:, point].max(axis=1)
        variance += streams.sensor.stated_bias(rows.variance, variance, streams.bias)[0]
        slots, fixes = self._state.roster.owner[rows.agent], self._fixes
        fixes.point[slots], fixes.stamp[slots] = rows.value[:, point], rows.stamp
        fixes.sigma[slots] = np.sqrt(variance)

    def note_places(self) -> None:
        """Keep the estimates, and the odometry as reported: the calibration may have bent it."""
        state, table, tracks = self._state, self._state.table, self._state.tracks
        point, stamps = state.model.position, np.full(len(state.roster), state.now)
        estimates = np.where(table.apart[:, None], np.nan, state.estimate.states()[:, point])
        odometry = np.where(np.isnan(tracks.raw), tracks.progress.pose, tracks.raw)[:, point]
        odometry[~(table.has_odometry & tracks.live(state.now))] = np.nan
        sigma = np.sqrt(state.receivers.without_shared(state.estimate.variances()))
        self._history.append((_Places(estimates, sigma, stamps), odometry))
        self._fixes.point[state.now - self._fixes.stamp > state.fleet.timing.stale_after_s] = np.nan
        self._fixes.point[state.roster.is_anchor] = estimates[state.roster.is_anchor]

    def find(self, examined: Mask, ranges: RawRanges) -> Ints:
        """Two `examined` slots whose exchange explains far more than it breaks; or none."""
        state, roster = self._state, self._state.roster
        slots = np.flatnonzero(
            examined & state.table.present & ~roster.is_anchor & ~roster.has_array
        )
        if len(slots) < 2 or not self._history:
            return slots[:0]
        ranges = ranges.take(np.argsort(-ranges.stamp, kind="stable"))
        newest = ranges.take(np.unique(row_keys(ranges.radios), return_index=True)[1])
        if np.isfinite(self._fixes.point[slots]).any():
            self._count_suiting(slots, newest)
        if max(self._suited.values(), default=0) >= _SUITING_RANGES:
            return np.array(max(self._suited, key=self._suited.__getitem__))
        earlier = self._history[-1][0]
        lead, links = self._by_ranges(slots, earlier, newest)
        paths = zip(*((places.point, places.sigma, track) for places, track in self._history))
        by_paths = _by_paths(*(np.array(column)[:, slots] for column in paths))
        lead = np.fmax(lead * (links > state.model.dimension), by_paths)
        lead = np.nan_to_num(np.fmax(lead, self._by_fixes(slots, earlier)))
        best = np.unravel_index(lead.argmax(), lead.shape)
        return slots[list(best)] if lead[best] > 1 else slots[:0]

    def _count_suiting(self, slots: Ints, ranges: RawRanges) -> None:
        """A fix's error lasts, so its lead must. Robots that have long agreed are left alone."""
        agreed = (self._state.table.corroborated & self._state.table.in_filter)[slots]
        lead, links = self._by_ranges(slots, self._fixes, ranges)
        a, b = np.nonzero((lead > 1) & ~np.outer(agreed, agreed))
        self._suited = {
            pair: self._suited.get(pair, 0) + count
            for pair, count in zip(zip(slots[a], slots[b]), links[a, b])
        }

    def _by_ranges(self, slots: Ints, places: _Places, rows: RawRanges) -> tuple[Floats, Floats]:
        """Each one's place suits the other's ranges. Also, how many links bear on that."""
        state, sensor = self._state, self._state.sensors["range"]
        radios = sensor.ordered(rows.radios)
        value = sensor.corrected(rows.value[:, None], radios, state.calibration.values)
        rise, ends = np.diff(state.geometry.levels(sensor, radios)), state.roster.owner[radios.T]
        # From here on a range has a row for each of its ends, and a column for each of the slots.
        value, rise, stamp = (np.tile(v, (2, 1)) for v in (value, rise, rows.stamp[:, None]))
        ours, peers = ends.reshape(-1, 1), ends[::-1].reshape(-1, 1)
        moving = ~state.table.static & ~state.roster.is_anchor
        blind = state.fleet.sensors.odometry.blind_speed_m_s * moving
        speed = np.where(state.table.has_odometry, lengths(state.tracks.twist[:, :3]), blind)
        moved = sum(speed[end] * np.abs(stamp - places.stamp[end]) for end in (slots, peers))
        sigma = np.hypot(places.sigma[slots], places.sigma[peers])
        distance = np.hypot(lengths(places.point[slots] - places.point[peers]), rise)
        misses = (value - distance) / np.maximum(sigma / SIGMAS + moved / 2, _PLACE_M)
        # An exchange leaves the range between the two as it is.
        owned, mutual = 1.0 * (ours == slots), peers == slots
        misses = np.where(mutual, np.where(owned, misses, 0.0).sum(axis=1, keepdims=True), misses)
        counts = np.isfinite(misses).T @ owned  # by place, and by id
        squares = np.nan_to_num(misses**2).T @ owned / np.where(counts, counts, np.nan)
        lead = np.sqrt(squares.diagonal()[:, None] / np.maximum(squares, 1.0)) / _CLOSER_PLACES
        links = (np.isfinite(misses) & ~mutual).T @ owned
        return np.fmin(lead, lead.T), links + links.T

    def _by_fixes(self, slots: Ints, estimates: _Places) -> Floats:
        """The fixes of each lie at the other, and those of one disagree with its ranges."""
        disagree = np.zeros(len(self._state.roster), dtype=bool)
        for streams in (self._state.monitor.streams[kind] for kind in FIX_KINDS):
            record = streams.record
            disagree[record.slots[streams.current(self._state.now) & record.biased, 0]] = True
        misses = lengths(self._fixes.point[slots, None] - estimates.point[slots])
        exchanged = np.hypot(misses, np.maximum(self._fixes.sigma[slots, None], _PLACE_M))
        own, either = misses.diagonal(), np.logical_or.outer(disagree[slots], disagree[slots])
        lead = np.add.outer(own, own) / (_CLOSER_FIXES * (exchanged + exchanged.T))
        return np.asarray(lead * either)


def _by_paths(estimates: Floats, sigma: Floats, odometry: Floats) -> Floats:
    """Since its last jump, the path of each, (T, K, d), has the shape of the other's odometry.

    A vague estimate that settles is no path of the robot. So no shape is expected to fit better
    than the places may since have been corrected, which the fall of their `sigma`, (T, K), tells.
    """
    jumped = lengths(np.diff(estimates, axis=0)) > lengths(np.diff(odometry, axis=0)) + _JUMP_M
    paths = estimates.copy()
    paths[:-1][jumped[::-1].cumsum(axis=0)[::-1] > 0] = np.nan
    both = np.isfinite(paths[:, :, None, :1] + odometry[:, None, :, :1])
    count = np.maximum(both.sum(axis=0), 1)
    a, b = (np.where(both, points, 0.0) for points in (paths[:, :, None], odometry[:, None]))
    a, b = ((points - points.sum(axis=0) / count) * both for points in (a, b))
    # Their products are largest at the best turn about the vertical.
    products = np.abs(((a[..., :2] @ [1, -1j]) * (b[..., :2] @ [1, 1j])).sum(axis=0))
    products += (a[..., 2:] * b[..., 2:]).sum(axis=(0, 3))
    squares = np.abs((a**2 + b**2).sum(axis=(0, 3)) - 2 * products) / count[..., 0]
    fall = np.fmax(sigma**2 - sigma[-1] ** 2, 0.0)[..., None, None]
    settled = (np.where(both, fall, 0.0).sum(axis=0) / count)[..., 0]
    own, exchanged = squares.diagonal(), np.maximum(squares + squares.T, settled + settled.T) / 2
    enough = count[..., 0] > _SHORTEST_PATH_S / PERIOD_S
    least = _CLOSER_PATHS**2 * np.maximum(exchanged, _PATH_M**2)
    return np.asarray(enough * np.minimum.outer(own, own) / least)
