"""Whether each robot's ranges come from its own radio, and from no other.

Two radios with one id give each of its links two values in turn. Of two robots with each other's
ids, each one's ranges suit the other's fixes, or its place a moment ago. Failing those, the path of
each comes to have the shape of the other's odometry.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, lengths
from lbekf_ros.estimation.graph.rivals import SIGMAS
from lbekf_ros.fleet.columns import Columns, joined, row_keys
from lbekf_ros.fleet.file.calibration_section import INDIVIDUAL
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.kinds import FIX_KINDS
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.changes import (
    Changes,
    ExchangeRadios,
    LoosenTogether,
    RefuseRadios,
    Relearn,
    TrustOdometry,
)
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.monitoring.responses import give_up

_PERIOD_S = 0.5
_MOST_EXAMINED = 20  # robots at once; of a larger fleet, those whose readings fit badly
_VALUES_S, _PATHS_S = 3.0, 15.0  # over which each is compared
_SHORTEST_PATH_S = 3.0
_SUITING_RANGES = 8  # that must suit two robots' fixes exchanged, counting one a link and period
_CLEARED_S = 60.0  # of single values. Two robots that drive side by side have the same ranges.
_TWO_VALUED = 0.1  # the share of a link's readings that must end a run A, B, A, B
# How many times better, after an exchange, ranges must suit places, estimates fixes, and paths
# odometry.
_CLOSER_PLACES, _CLOSER_FIXES, _CLOSER_PATHS = 4.0, 2.0, 2.0
_PLACE_M, _PATH_M = 0.4, 0.08  # Neither is expected to agree any better than this.
_PULL_M = 1.0  # about how far wrong ranges that pass the gate can move a group
_JUMP_M = 2.0  # of an estimate in one period, beyond its odometry


@dataclass
class _Ranges(Columns):
    stamp: Floats
    radios: Ints  # (M, 2), in ascending order
    value: Floats


@dataclass
class _Places(Columns):
    """By slot, where it has been, as told by other readings than the newest ranges; or NaN."""

    point: Floats  # (S, d)
    sigma: Floats
    stamp: Floats


class Identity:
    """In each step, call `review`, and then pass the readings through `screened`."""

    def __init__(self, state: FleetState) -> None:
        self._state, self._next_review, count = state, -np.inf, len(state.roster)
        self._examined = np.full(count, state.roster.robot_count <= _MOST_EXAMINED)
        self._doubled_at = np.zeros(count)  # when a link last had two values, or none
        self._ranges: list[_Ranges] = []
        self._fixes = _Places(
            np.full((count, state.model.dimension), np.nan), *np.zeros((2, count))
        )
        # From the last reviews: the estimates, and the odometry.
        self._history: deque[tuple[_Places, Floats]] = deque(maxlen=round(_PATHS_S / _PERIOD_S))
        self._suited: dict[tuple[int, int], float] = {}  # by pair, its ranges so far that suit

    def screened(self, rows: dict[str, Rows]) -> dict[str, Rows]:
        """With the ranges under their true ids, less those of an id that two radios have."""
        state, ranges = self._state, rows.get("range")
        if not (self._examined.any() or state.has_misnamed):
            return rows
        for kind in rows.keys() & FIX_KINDS:
            self._note_fixes(kind, rows[kind])
        if ranges is None:
            return rows
        ends = state.true_radio[ranges.ends]
        slots = state.roster.owner[ends]
        if (some := np.asarray(self._examined[slots].any(axis=1))).any():
            self._ranges.append(_Ranges(ranges.stamp, np.sort(ends), ranges.value[:, 0]).take(some))
        keep = np.ones(len(ranges), dtype=bool)
        shared = np.asarray(state.shared_id[slots].any(axis=1))
        state.counters.refuse_where("id used twice", keep, shared)
        return rows | {"range": replace(ranges, agent=ends[:, 0], peers=ends[:, 1:]).take(keep)}

    def _note_fixes(self, kind: str, rows: Rows) -> None:
        streams, point = self._state.monitor.streams[kind], self._state.model.position
        variance = rows.variance[:, point].max(axis=1)
        variance += streams.sensor.stated_bias(rows.variance, variance, streams.bias)[0]
        slots, fixes = self._state.roster.owner[rows.agent], self._fixes
        fixes.point[slots], fixes.stamp[slots] = rows.value[:, point], rows.stamp
        fixes.sigma[slots] = np.sqrt(variance)

    def review(self) -> Changes:
        """Search anew for robots whose ranges turn out not to have been their own."""
        state = self._state
        if state.now < self._next_review:
            return
        self._next_review = state.now + _PERIOD_S
        if not self._ranges or state.fleet.filter.gate == 1:
            self._forget()
        elif ((shared := self._shared()) != state.shared_id).any():
            new = np.flatnonzero(shared & ~state.shared_id)
            yield RefuseRadios(shared)
            yield from self._search_anew(new)
        elif len(pair := self._swapped()):
            yield ExchangeRadios(pair)
            yield from self._search_anew(pair)
            self._forget()
        if state.roster.robot_count > _MOST_EXAMINED:
            doubted = state.table.in_filter & (state.monitor.unreliable | state.diagnosis.disputed)
            doubted |= state.fits_nowhere
            self._examined = state.shared_id | doubted & (doubted.cumsum() <= _MOST_EXAMINED)
        if self._examined.any():
            self._history.append(self._present())

    def _forget(self) -> None:
        for records in (self._ranges, self._history, self._suited):
            records.clear()

    def _search_anew(self, slots: Ints) -> Changes:
        """For these, and for others whose places may rest on theirs. The rest were pulled aside."""
        state, table = self._state, self._state.table
        if len(slots):
            resting = np.flatnonzero(self._examined & table.in_filter & ~table.corroborated)
            yield TrustOdometry(slots := np.union1d(slots, resting))
            yield from give_up(state, slots, states.MISNAMED)
            if len(pulled := np.flatnonzero(self._examined & table.in_filter)):
                yield Relearn(INDIVIDUAL, np.flatnonzero(np.isin(state.roster.owner, pulled)))
                yield LoosenTogether(pulled, _PULL_M)

    def _shared(self) -> Mask:
        """The slots most of whose links have two values. A blocked link has two on its own."""
        state, count, rows = self._state, len(self._state.roster), joined(self._ranges)
        interval = state.monitor.streams["range"].record.interval.max(initial=0.0)
        rows = rows.take(rows.stamp > state.now - max(_VALUES_S, 5 * interval))
        self._ranges = [rows] * bool(len(rows))
        rows = rows.take(np.lexsort((rows.value, rows.stamp, row_keys(rows.radios))))
        _, first, link = np.unique(row_keys(rows.radios), return_index=True, return_inverse=True)
        # Noise may be far larger than declared, but then a value seldom comes back so closely.
        near = SIGMAS * 2**0.5 * state.fleet.sensors.range.sigma
        last, second = (np.abs(rows.value - np.roll(rows.value, k)) for k in (1, 2))
        back = (
            (last > 4 * near) & (second < np.maximum(near, last / 10)) & (link == np.roll(link, 2))
        )
        runs, readings = np.bincount(link, back & np.roll(back, 1)), np.bincount(link)
        ends = state.roster.owner[rows.radios[first]].ravel()
        links, doubled = (
            np.bincount(ends, chosen.repeat(2), count)
            for chosen in (readings > 3, runs > np.maximum(_TWO_VALUED * readings, 1))
        )
        self._doubled_at[(doubled > 0) | (links == 0)] = state.now
        new = (doubled >= 2) & (2 * doubled > links) & self._examined
        return np.asarray(new | state.shared_id & (state.now - self._doubled_at < _CLEARED_S))

    def _swapped(self) -> Ints:
        """Two slots whose exchange explains far more than it breaks; or none."""
        state, roster = self._state, self._state.roster
        candidates = self._examined & state.table.present & ~roster.is_anchor & ~roster.has_array
        if len(slots := np.flatnonzero(candidates)) < 2 or not (self._history and self._ranges):
            return slots[:0]
        earlier, fixes = self._history[-1][0], self._fixes
        fixes.point[roster.is_anchor] = earlier.point[roster.is_anchor]
        # Fixes err for long, so their lead must last. Robots that have long agreed need none.
        agreed = (state.table.corroborated & state.table.in_filter)[slots]
        lead, links = self._by_places(slots, fixes)
        rows, columns = np.nonzero((lead > 1) & ~np.outer(agreed, agreed))
        self._suited = {
            pair: self._suited.get(pair, 0) + count
            for pair, count in zip(zip(slots[rows], slots[columns]), links[rows, columns])
        }
        if max(self._suited.values(), default=0) >= _SUITING_RANGES:
            return np.array(max(self._suited, key=self._suited.__getitem__))
        lead, links = self._by_places(slots, earlier)
        paths = np.array([(places.point[slots], track[slots]) for places, track in self._history])
        lead = np.fmax(lead * (links > state.model.dimension), _by_paths(*paths.swapaxes(0, 1)))
        lead = np.nan_to_num(np.fmax(lead, self._by_fixes(slots, earlier)))
        best = np.unravel_index(lead.argmax(), lead.shape)
        return slots[list(best)] if lead[best] > 1 else slots[:0]

    def _present(self) -> tuple[_Places, Floats]:
        """The estimates, and the odometry as reported: the calibration may have bent it."""
        state, table, tracks = self._state, self._state.table, self._state.tracks
        point, stamps = state.model.position, np.full(len(state.roster), state.now)
        estimates = np.where(table.apart[:, None], np.nan, state.estimate.states()[:, point])
        odometry = np.where(np.isnan(tracks.raw), tracks.progress.pose, tracks.raw)[:, point]
        odometry[~(table.has_odometry & tracks.live(state.now))] = np.nan
        sigma = np.sqrt(state.receivers.without_shared(state.estimate.variances()))
        return _Places(estimates, sigma, stamps), odometry

    def _by_fixes(self, slots: Ints, estimates: _Places) -> Floats:
        """The same lead, where fixes disagree with ranges, and each robot's lie at the other."""
        disagree = np.zeros(len(self._examined), dtype=bool)
        for streams in (self._state.monitor.streams[kind] for kind in FIX_KINDS):
            record = streams.record
            disagree[record.slots[streams.current(self._state.now) & record.biased, 0]] = True
        misses = lengths(self._fixes.point[slots, None] - estimates.point[slots])
        exchanged = np.hypot(misses, np.maximum(self._fixes.sigma[slots, None], _PLACE_M))
        own, either = misses.diagonal(), np.logical_or.outer(disagree[slots], disagree[slots])
        lead = np.add.outer(own, own) / (_CLOSER_FIXES * (exchanged + exchanged.T))
        return np.asarray(lead * either)

    def _by_places(self, slots: Ints, places: _Places) -> tuple[Floats, Floats]:
        """For each pair of K `slots` a lead, (K, K): above 1 if they should be exchanged, or NaN.

        That is how much better each one's place suits the other's newest ranges than its own.
        Also returns the number of links that bear on it.
        """
        state, rows, sensor = self._state, joined(self._ranges), self._state.sensors["range"]
        rows = rows.take(np.argsort(-rows.stamp, kind="stable"))
        rows = rows.take(np.unique(row_keys(rows.radios), return_index=True)[1])
        radios = sensor.ordered(rows.radios)
        value = sensor.corrected(rows.value[:, None], radios, state.calibration.values)
        rise = np.diff(state.geometry.levels(sensor, radios))
        # From here on a range has a row for each of its ends, and a column for each candidate.
        value, rise, stamp = (np.tile(v, (2, 1)) for v in (value, rise, rows.stamp[:, None]))
        ours, peers = (
            state.roster.owner[ends.T.ravel(), None] for ends in (radios, radios[:, ::-1])
        )
        blind = state.fleet.sensors.odometry.blind_speed_m_s * ~state.table.static
        blind *= ~state.roster.is_anchor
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


def _by_paths(estimates: Floats, odometry: Floats) -> Floats:
    """The same lead, from points over time, (T, K, d).

    Since its last jump, the path of each has the shape of the other's odometry.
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
    own, exchanged = squares.diagonal(), np.maximum((squares + squares.T) / 2, _PATH_M**2)
    enough = count[..., 0] > _SHORTEST_PATH_S / _PERIOD_S
    return np.asarray(enough * np.minimum.outer(own, own) / (_CLOSER_PATHS**2 * exchanged))
