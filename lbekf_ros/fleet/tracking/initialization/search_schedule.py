"""Which robots are searched for in each step, so that searching takes a bounded share of time."""

import numpy as np

from lbekf_ros.arrays import Ints, Mask
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.kinds import AXIS_KINDS, FIX_KINDS
from lbekf_ros.fleet.tracking.initialization.measurement_window import MeasurementWindow
from lbekf_ros.fleet.tracking.initialization.patches import reference_counts
from lbekf_ros.fleet.tracking.observations import Observations

RETRY_S = 0.4  # between two attempts for one robot

_MOST_SOUGHT = 200  # robots whose readings are kept at one time; or a quarter of those waiting
_ATTEMPTS_PER_S = 30
# While more robots wait than are sought, each success earns further attempts in the next step, up
# to a multiple of the usual number.
_EARNED_ATTEMPTS, _MOST_HASTE = 3, 8
# Coarser ranges are first averaged down to this sigma, for at most so many steps. A single set of
# them fits a wrong place too often.
_AVERAGED_SIGMA_M, _MOST_AVERAGED_STEPS = 1.0, 10
_TELLING_DISTANCE_M = 0.15  # A robot must move this far before its heading is worth another try.


class SearchSchedule:
    """In each step, call `select` and then `due`. Masks are by slot.

    Attributes:
        successes: how many of the last step's attempts gave a place or a heading.
    """

    def __init__(self, fleet: Fleet, tracks: Tracks, window: MeasurementWindow) -> None:
        self._fleet, self._tracks, self._window = fleet, tracks, window
        count = len(fleet.roster)
        self._static = fleet.roster.motion == "static"
        self._usual_budget = self._budget = max(round(_ATTEMPTS_PER_S / fleet.rate_hz), 1)
        self._gathered_steps = np.zeros(count)  # in a row, in which it has had readings to fit
        self._tried_at = np.full(count, -np.inf)
        self._odometer_when_tried = np.zeros(count)
        self.successes = 0

    def select(
        self,
        waiting: Mask,
        missing: Mask,
        headless: Mask,
        observations: dict[str, Observations],
        now: float,
    ) -> Mask:
        """Those of the `waiting` robots whose readings are to be kept.

        If there are too many, places come before headings, and the best referenced robots first.
        """
        self._budget = self._usual_budget
        if waiting.sum() <= _MOST_SOUGHT:
            return waiting
        earned = _EARNED_ATTEMPTS * self.successes
        self._budget = min(self._usual_budget + earned, _MOST_HASTE * self._usual_budget)
        moving = self._tracks.twist[:, :2].any(axis=1)
        urgency = np.where(headless, 1.0 * moving, 2.0) + self._window.holders() / 2
        references = np.zeros(len(waiting))
        for kind in observations.keys() - set(AXIS_KINDS):
            references += reference_counts(observations[kind].a, observations[kind].b, missing)
        urgency += missing * np.minimum(references, 8) / 4
        urgency += np.sin(np.arange(len(waiting)) + now // 20) / 3  # so that all get turns
        room = max(_MOST_SOUGHT, np.count_nonzero(waiting) // 4)
        sought = np.zeros_like(waiting)
        sought[np.argsort(np.where(waiting, -urgency, np.inf))[:room]] = True
        return sought

    def due(self, missing: Mask, disputed: Mask, headless: Mask, turning: Mask, now: float) -> Ints:
        """The robots to fit now, those that have waited longest first. They count as tried.

        `turning` robots have readings that depend on their heading, and so need not move.
        """
        window, odometer = self._window, self._tracks.progress.distance
        self._gathered_steps = (self._gathered_steps + 1) * window.holders()
        sigma = self._fleet.sensors.range.sigma
        steps_needed = min((sigma / _AVERAGED_SIGMA_M) ** 2, _MOST_AVERAGED_STEPS)
        averaged = (self._gathered_steps >= steps_needed) | window.holders(FIX_KINDS)
        moved = np.abs(odometer - self._odometer_when_tried) > _TELLING_DISTANCE_M
        due = (missing & averaged) | disputed | (headless & (moved | turning))
        due &= ~self._static | (window.newest > self._tried_at)
        slots = np.flatnonzero(due & window.holders() & (now - self._tried_at >= RETRY_S))
        slots = slots[np.argsort(self._tried_at[slots], kind="stable")][: self._budget]
        self._tried_at[slots], self._odometer_when_tried[slots] = now, odometer[slots]
        return slots

    def postpone(self, slots: Ints, now: float) -> None:
        """Make these robots wait as if they had just been tried."""
        self._tried_at[slots] = now
