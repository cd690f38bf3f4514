"""Whether each robot's ranges come from its own radio, and from no other.

Two radios with one id give each of its links two values in turn. Two robots with each other's ids
get each other's places. Then each one's fixes, or its earlier place, lie at the other; and the path
of each has the shape of the other's odometry.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, lengths
from lbekf_ros.estimation.graph.rivals import SIGMAS
from lbekf_ros.fleet.columns import Columns, joined, row_keys
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.kinds import FIX_KINDS
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.changes import Changes, ExchangeRadios, RefuseRadios, TrustOdometry
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.monitoring.responses import give_up

_PERIOD_S = 0.5
_MOST_EXAMINED = 20  # robots at once; of a larger fleet, those whose readings fit badly
_VALUES_S, _PLACES_S, _PATHS_S = 3.0, 3.0, 15.0  # over which each is compared
_CLEARED_S = 60.0  # of single values. Two robots that drive side by side have the same ranges.
_TWO_VALUED = 0.1  # the share of a link's readings that must end a run A, B, A, B
# How many times closer, after an exchange, places must be to each other, and paths to odometry.
_CLOSER_PLACES, _CLOSER_PATHS = 5.0, 2.0
_PLACE_M, _PATH_M = 0.4, 0.08  # Neither is expected to agree any better than this.
_JUMP_M = 2.0  # of an estimate in one period, beyond its odometry


@dataclass
class _Ranges(Columns):
    stamp: Floats
    radios: Ints  # (M, 2), in ascending order
    value: Floats


class Identity:
    """In each step, call `review`, and then pass the readings through `screened`."""

    def __init__(self, state: FleetState) -> None:
        self._state, self._next_review = state, -np.inf
        self._examined = np.full(len(state.roster), state.roster.robot_count <= _MOST_EXAMINED)
        self._doubled_at = np.zeros(len(state.roster))  # when a link last had two values, or none
        self._ranges: list[_Ranges] = []
        # From each review, by slot: the estimate, the odometry and the last fix, (3, S, d).
        self._history: deque[Floats] = deque(maxlen=round(_PATHS_S / _PERIOD_S))

    def screened(self, rows: dict[str, Rows]) -> dict[str, Rows]:
        """With the ranges under their true ids, less those of an id that two radios have."""
        state, ranges = self._state, rows.get("range")
        if ranges is None or not (self._examined.any() or state.has_misnamed):
            return rows
        ends = state.true_radio[ranges.ends]
        slots = state.roster.owner[ends]
        if (some := np.asarray(self._examined[slots].any(axis=1))).any():
            self._ranges.append(_Ranges(ranges.stamp, np.sort(ends), ranges.value[:, 0]).take(some))
        keep = np.ones(len(ranges), dtype=bool)
        shared = np.asarray(state.shared_id[slots].any(axis=1))
        state.counters.refuse_where("id used twice", keep, shared)
        return rows | {"range": replace(ranges, agent=ends[:, 0], peers=ends[:, 1:]).take(keep)}

    def review(self) -> Changes:
        """Search anew for robots whose ranges turn out not to have been their own."""
        state = self._state
        if state.now < self._next_review:
            return
        self._next_review = state.now + _PERIOD_S
        if not self._ranges or state.fleet.filter.gate == 1:
            self._ranges.clear()
            self._history = deque(
                [self._places()] * bool(self._examined.any()), self._history.maxlen
            )
        elif ((shared := self._shared()) != state.shared_id).any():
            new = np.flatnonzero(shared & ~state.shared_id)
            yield RefuseRadios(shared)
            yield TrustOdometry(new)
            yield from give_up(state, new, states.MISNAMED)
        elif len(pair := self._swapped()):
            yield ExchangeRadios(pair)
            yield TrustOdometry(pair)
            yield from give_up(state, pair, states.MISNAMED)
            self._ranges.clear()
            self._history.clear()
        if state.roster.robot_count > _MOST_EXAMINED:
            doubted = state.table.in_filter & (state.monitor.unreliable | state.diagnosis.disputed)
            doubted |= state.fits_nowhere
            self._examined = state.shared_id | doubted & (doubted.cumsum() <= _MOST_EXAMINED)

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
        state = self._state
        self._history.append(self._places())
        slots = np.flatnonzero(self._examined & state.table.in_filter & ~state.roster.has_array)
        if len(slots) < 2:
            return slots[:0]
        history = np.array([places[:, slots] for places in self._history]).swapaxes(0, 1)
        recent = history[:, -round(_PLACES_S / _PERIOD_S) :]
        lead = np.fmax(
            _by_paths(*history[:2]), np.fmax(_by_fixes(*recent[::2]), _by_jumps(*recent[:2]))
        )
        best = np.unravel_index(np.nan_to_num(lead).argmax(), lead.shape)
        return slots[list(best)] if lead[best] > 1 else slots[:0]

    def _places(self) -> Floats:
        """An entry of the history, with NaN for what is not known."""
        state, table, tracks, point = (
            self._state,
            self._state.table,
            self._state.tracks,
            self._state.model.position,
        )
        estimates = np.where(table.apart[:, None], np.nan, state.estimate.states()[:, point])
        # Odometry as reported, since the calibration may have bent it to suit the wrong path.
        odometry = np.where(np.isnan(tracks.raw), tracks.progress.pose, tracks.raw)[:, point]
        odometry[~(table.has_odometry & tracks.live(state.now))] = np.nan
        fixes = np.full(estimates.shape, np.nan)
        for streams in (state.monitor.streams[kind] for kind in FIX_KINDS):
            record = streams.record.take(streams.current(state.now))
            fixes[record.slots[:, 0]] = estimates[record.slots[:, 0]] + record.error
        return np.array([estimates, odometry, fixes])


# Each of these takes points of K robots over time, (T, K, d). For each pair it gives a lead,
# (K, K), which is above 1 if they should be exchanged, and may be NaN.


def _by_fixes(estimates: Floats, fixes: Floats) -> Floats:
    """All along, one's fixes lie at the other. If that has fixes too, they lie at the first."""
    misses = lengths(fixes[:, :, None] - estimates[:, None])
    own = misses.diagonal(axis1=1, axis2=2)[:, :, None]
    lead = (own / (_CLOSER_PLACES * np.maximum(misses, _PLACE_M)))[len(fixes) // 2 :].min(axis=0)
    return np.asarray(np.fmin(lead, lead.T) * (len(fixes) > 3))


def _by_jumps(estimates: Floats, odometry: Floats) -> Floats:
    """Each has come to where the other was, much further than it has driven."""
    driven = lengths(odometry[-1] - odometry[0])[:, None]
    misses = np.maximum(lengths(estimates[0][:, None] - estimates[-1]) - driven, _PLACE_M)
    lead = misses.diagonal()[:, None] / (_CLOSER_PLACES * misses)
    return np.asarray(np.minimum(lead, lead.T))


def _by_paths(estimates: Floats, odometry: Floats) -> Floats:
    """Since its last jump, the path of each has the shape of the other's odometry."""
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
    return np.asarray(np.minimum.outer(own, own) / (_CLOSER_PATHS**2 * exchanged))
