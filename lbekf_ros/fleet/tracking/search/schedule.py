"""Which robots are searched for in each step, so that searching takes a bounded share of time."""

import numpy as np
from scipy.sparse import csgraph

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.banded.orderings import adjacency
from lbekf_ros.fleet.kinds import AXIS_KINDS, FIX_KINDS, MEASUREMENT_KINDS
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.search.patches import LINKS_PER_FIX, link_ends, reference_counts

RETRY_S = 0.4  # between two attempts for one robot
_SIDE_S = 1.5  # likewise, if only the side of its peers that it is on is open

_ATTEMPTS_PER_S = 30
# In a crowd each success earns further attempts in the next step. There is at most one for so many
# robots, which keeps a step within a fixed multiple of an ordinary one's cost, and at most so many
# times the usual number.
_CROWD, _EARNED_ATTEMPTS, _ROBOTS_PER_ATTEMPT, _MOST_HASTE = 200, 3, 70, 8
# Trails are kept for as many robots as can be tried in this time, or a quarter of those waiting.
_GATHERING_S = 10.0
# A link counts once more for every so many seconds of readings, up to a limit.
_TELLING_S, _MOST_TELLING_S = 3.0, 9.0
_FAVOUR = 4  # A robot's share of the attempts is its evidence to this power.
_FURTHEST_HOPS = 8
# Coarser ranges are first averaged down to this sigma, for at most so many steps. A single set of
# them fits a wrong place too often.
_AVERAGED_SIGMA_M, _MOST_AVERAGED_STEPS = 1.0, 10
_TELLING_DISTANCE_M = 0.15  # A robot must move this far before its heading is worth another try.


class Schedule:
    """In each step, call `select` and then `due`. Masks are by slot.

    Attributes:
        successes: how many of the last step's attempts gave a place or a heading.
    """

    def __init__(self, state: FleetState) -> None:
        self._state, count = state, len(state.roster)
        self._usual_budget = max(round(_ATTEMPTS_PER_S / state.fleet.rate_hz), 1)
        further = max(count - _CROWD, 0) // _ROBOTS_PER_ATTEMPT
        self._most_budget = min(self._usual_budget + further, _MOST_HASTE * self._usual_budget)
        self._gathered_steps = np.zeros(count)  # in a row, in which it has had a trail
        self._tried_at = np.full(count, -np.inf)
        self._odometer_when_tried = np.zeros(count)
        self._claim = np.zeros(count)  # to an attempt, which grows while it is due
        self.successes = 0

    def select(
        self, waiting: Mask, missing: Mask, headless: Mask, observations: dict[str, Observations]
    ) -> Mask:
        """Those of the `waiting` robots that are to have a trail.

        If there are too many, those are chosen that are the fewest links from a reference. So the
        readings are there by the time that a robot's neighbours have been found.
        """
        state = self._state
        self._gathered_steps *= waiting
        self._claim *= waiting
        room = round(self._most_budget * state.fleet.rate_hz * _GATHERING_S)
        if (count := np.count_nonzero(waiting)) <= room:
            return waiting
        a, b = link_ends(rows for kind, rows in observations.items() if kind not in AXIS_KINDS)
        references, hops = reference_counts(a, b, missing), np.zeros(len(waiting))
        if len(near := np.flatnonzero(references)):
            graph = adjacency(len(waiting), a, b)
            hops = csgraph.dijkstra(graph, indices=near, unweighted=True, min_only=True)
        parked = headless & ~state.tracks.twist[:, :2].any(axis=1)
        urgency = np.minimum(references, 8) / 4 + (self._gathered_steps > 0) / 2
        urgency -= np.minimum(np.where(parked, np.inf, hops), _FURTHEST_HOPS)
        urgency += np.sin(np.arange(len(waiting)) + state.now // 20) / 3  # so that all get turns
        sought = np.zeros_like(waiting)
        sought[np.argsort(np.where(waiting, -urgency, np.inf))[: max(room, count // 4)]] = True
        return sought

    def due(
        self, missing: Mask, disputed: Mask, headless: Mask, turning: Mask, is_busy: bool
    ) -> Ints:
        """The robots to fit now. They count as tried.

        `turning` robots have readings that depend on their heading, and so need not move. A step
        that `is_busy` with a layout gets no further attempts.
        """
        state = self._state
        odometer, trusted = state.tracks.progress.distance, state.trusted
        newest = state.window.newest_in_trail(MEASUREMENT_KINDS, trusted)
        self._gathered_steps = (self._gathered_steps + 1) * np.isfinite(newest)
        steps_needed = (state.fleet.sensors.range.sigma / _AVERAGED_SIGMA_M) ** 2
        averaged = self._gathered_steps >= min(steps_needed, _MOST_AVERAGED_STEPS)
        averaged |= np.isfinite(state.window.newest_in_trail(FIX_KINDS, trusted))
        moved = np.abs(odometer - self._odometer_when_tried) > _TELLING_DISTANCE_M
        due = (missing & averaged & (state.now >= state.layout_pending_until)) | disputed
        due |= headless & (moved | turning)
        due |= state.table.two_sided & ~missing & (state.now - self._tried_at > _SIDE_S)
        due &= newest > np.where(state.table.static, self._tried_at, -np.inf)
        slots = np.flatnonzero(due & (state.now - self._tried_at >= RETRY_S))
        earned = _EARNED_ATTEMPTS * self.successes * (not is_busy)
        if len(slots) > (budget := min(self._usual_budget + earned, self._most_budget)):
            self._claim[slots] += self._evidence(trusted)[slots] ** _FAVOUR
            slots = slots[np.argsort(-self._claim[slots], kind="stable")[:budget]]
        self._tried_at[slots], self._odometer_when_tried[slots] = state.now, odometer[slots]
        self._claim[slots] = 0.0
        return slots

    def _evidence(self, trusted: Mask) -> Floats:
        """Roughly, how many independent numbers each trail holds."""
        window, evidence = self._state.window, np.ones(len(trusted))
        for kind in sorted(window.rows.keys() - set(AXIS_KINDS)):
            owners, seconds = window.spans(kind, trusted)
            worth = 1 + np.minimum(seconds, _MOST_TELLING_S) / _TELLING_S
            worth *= LINKS_PER_FIX if kind in FIX_KINDS else 1
            evidence += np.bincount(owners, worth, len(trusted))
        return evidence
