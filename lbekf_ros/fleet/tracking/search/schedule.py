"""Which robots are searched for in each step, so that searching takes a bounded share of time."""

import numpy as np

from lbekf_ros.arrays import Ints, Mask
from lbekf_ros.fleet.kinds import AXIS_KINDS, FIX_KINDS, MEASUREMENT_KINDS
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.search.patches import reference_counts

RETRY_S = 0.4  # between two attempts for one robot
_SIDE_S = 1.5  # likewise, if only the side of its peers that it is on is open

_MOST_SOUGHT = 200  # robots that have a trail at one time; or a quarter of those waiting
_ATTEMPTS_PER_S = 30
# While more robots wait than are sought, each success earns further attempts in the next step, up
# to a multiple of the usual number.
_EARNED_ATTEMPTS, _MOST_HASTE = 3, 8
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
        self._usual_budget = self._budget = max(round(_ATTEMPTS_PER_S / state.fleet.rate_hz), 1)
        self._gathered_steps = np.zeros(count)  # in a row, in which it has had a trail
        self._tried_at = np.full(count, -np.inf)
        self._odometer_when_tried = np.zeros(count)
        self.successes = 0

    def select(
        self, waiting: Mask, missing: Mask, headless: Mask, observations: dict[str, Observations]
    ) -> Mask:
        """Those of the `waiting` robots that are to have a trail.

        If there are too many, places come before headings, and the best referenced robots first.
        """
        state, self._budget = self._state, self._usual_budget
        self._gathered_steps *= waiting
        if waiting.sum() <= _MOST_SOUGHT:
            return waiting
        earned = _EARNED_ATTEMPTS * self.successes
        self._budget = min(self._usual_budget + earned, _MOST_HASTE * self._usual_budget)
        moving = state.tracks.twist[:, :2].any(axis=1)
        urgency = np.where(headless, 1.0 * moving, 2.0) + (self._gathered_steps > 0) / 2
        references = np.zeros(len(waiting))
        for kind in observations.keys() - set(AXIS_KINDS):
            slots = observations[kind].slots
            references += reference_counts(slots[:, 0], slots[:, -1], missing)
        urgency += missing * np.minimum(references, 8) / 4
        urgency += np.sin(np.arange(len(waiting)) + state.now // 20) / 3  # so that all get turns
        room = max(_MOST_SOUGHT, np.count_nonzero(waiting) // 4)
        sought = np.zeros_like(waiting)
        sought[np.argsort(np.where(waiting, -urgency, np.inf))[:room]] = True
        return sought

    def due(self, missing: Mask, disputed: Mask, headless: Mask, turning: Mask) -> Ints:
        """The robots to fit now, those that have waited longest first. They count as tried.

        `turning` robots have readings that depend on their heading, and so need not move.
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
        slots = slots[np.argsort(self._tried_at[slots], kind="stable")][: self._budget]
        self._tried_at[slots], self._odometer_when_tried[slots] = state.now, odometer[slots]
        return slots
