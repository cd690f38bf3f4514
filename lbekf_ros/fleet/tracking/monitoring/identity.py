"""Whether each robot's ranges come from its own radio, and from no other.

Two radios with one id give each of its links two values in turn. `swapped_ids.py` tells two robots
that have each other's.
"""

import numpy as np

from lbekf_ros.arrays import Ints, Mask
from lbekf_ros.estimation.graph.rivals import SIGMAS
from lbekf_ros.fleet.columns import joined, row_keys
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
from lbekf_ros.fleet.tracking.monitoring.swapped_ids import PERIOD_S, RawRanges, SwappedIds

_MOST_EXAMINED = 20  # robots at once; of a larger fleet, those whose readings fit badly
_VALUES_S = 3.0  # over which a link's values are compared
_CLEARED_S = 60.0  # of single values. Two robots that drive side by side have the same ranges.
_TWO_VALUED = 0.1  # the share of a link's readings that must end a run A, B, A, B
_PULL_M = 1.0  # about how far wrong ranges that pass the gate can move a group


class Identity:
    """In each step, call `review`, and then pass the readings through `screened`."""

    def __init__(self, state: FleetState) -> None:
        self._state, self._next_review, count = state, -np.inf, len(state.roster)
        self._examined = np.full(count, state.roster.robot_count <= _MOST_EXAMINED)
        self._doubled_at = np.zeros(count)  # when a link last had two values, or none
        self._ranges: list[RawRanges] = []
        self._swaps = SwappedIds(state)

    def screened(self, rows: dict[str, Rows]) -> dict[str, Rows]:
        """With the ranges under their true ids, less those of an id that two radios have."""
        state, ranges = self._state, rows.get("range")
        if not (self._examined.any() or state.has_misnamed):
            return rows
        for kind in FIX_KINDS:
            if kind in rows:
                self._swaps.note_fixes(kind, rows[kind])
        if ranges is None:
            return rows
        ends = state.true_radio[ranges.ends]
        slots = state.roster.owner[ends]
        if (some := np.asarray(self._examined[slots].any(axis=1))).any():
            self._ranges.append(
                RawRanges(ranges.stamp, np.sort(ends), ranges.value[:, 0]).take(some)
            )
        keep = np.ones(len(ranges), dtype=bool)
        shared = np.asarray(state.shared_id[slots].any(axis=1))
        state.counters.refuse_where("id used twice", keep, shared)
        return rows | {"range": ranges.but(agent=ends[:, 0], peers=ends[:, 1:]).take(keep)}

    def review(self) -> Changes:
        """Search anew for robots whose ranges turn out not to have been their own."""
        state = self._state
        if state.now < self._next_review:
            return
        self._next_review = state.now + PERIOD_S
        if not self._ranges or state.fleet.filter.gate == 1:
            self._forget()
        elif ((shared := self._shared()) != state.shared_id).any():
            new = np.flatnonzero(shared & ~state.shared_id)
            yield RefuseRadios(shared)
            yield from self._search_anew(new)
        elif self._ranges and len(pair := self._swaps.find(self._examined, joined(self._ranges))):
            yield ExchangeRadios(pair)
            yield from self._search_anew(pair)
            self._forget()
        if state.roster.robot_count > _MOST_EXAMINED:
            doubted = state.table.in_filter & (state.monitor.unreliable | state.diagnosis.disputed)
            doubted |= state.fits_nowhere
            self._examined = state.shared_id | doubted & (doubted.cumsum() <= _MOST_EXAMINED)
        if self._examined.any():
            self._swaps.note_places()

    def _forget(self) -> None:
        self._ranges.clear()
        self._swaps.forget()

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
