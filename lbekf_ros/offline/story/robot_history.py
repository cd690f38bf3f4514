"""Each robot's state, sigma and inputs over time."""

import numpy as np
from numpy.typing import NDArray

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.reports import Estimates, Status
from lbekf_ros.fleet.tracking.reporting import pose_reports
from lbekf_ros.fleet.tracking.reporting.activity import Activity
from lbekf_ros.offline.story.time_bins import TimeBins

STATES = ("tracking", "stale", "ambiguous", "not located")  # from the best to the worst
BY_PEERS = "by peers"  # in place of a kind: the readings of others that name the robot

_RANKS = np.zeros(len(Status))
_RANKS[[Status.TRACKING, Status.STALE, Status.AMBIGUOUS, Status.UNINITIALIZED]] = range(4)
_MOST_CELLS, _FEWEST_BINS, _MOST_BINS = 500_000, 16, 512


class RobotHistory:
    """Arrays are (robots, bins). A bin holds the worst of its steps, so that a short fault shows.

    Attributes:
        states: indices into `STATES`; NaN while absent.
        sigmas: along the longest axis of the ellipse; NaN while not located.
        corrections: as in `Evidence`.
        inputs: by kind, how many readings came, and how many of them were refused.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._count = count = fleet.roster.robot_count
        pairs = int(np.clip(_MOST_CELLS // count, _FEWEST_BINS, _MOST_BINS)) // 2
        self.bins = TimeBins(2 * pairs, fleet.rate_hz)
        self.states = self.bins.array(count, np.fmax)
        self.sigmas = self.bins.array(count, np.fmax)
        self.corrections = self.bins.array(count, np.fmax)
        self.inputs: dict[str, tuple[NDArray[np.float32], NDArray[np.float32]]] = {}

    def add(
        self,
        now: float,
        slots: Ints,
        estimates: Estimates,
        activity: Activity,
        corrections_m: Floats,
    ) -> None:
        """Take a step. `slots` are those of the estimates."""
        column = self.bins.reach(now)
        states, sigmas, located = self.states[:, column], self.sigmas[:, column], estimates.located
        states[slots] = np.fmax(states[slots], _RANKS[estimates.status])
        sigmas[slots[located]] = np.fmax(sigmas[slots[located]], pose_reports.sigmas(estimates))
        corrections = self.corrections[:, column]
        corrections[slots] = np.fmax(corrections[slots], corrections_m[slots])
        for kind, counts in activity.counts.items():
            self._tally(kind, 0, column, counts.sent)
            self._tally(kind, 1, column, counts.refused)
            self._tally(BY_PEERS, 0, column, counts.named)
        for kind, misfits in activity.misfits.items():
            if len(gated := misfits.slots[~misfits.accepted]):
                self._tally(kind, 1, column, np.bincount(gated[:, 0]))
                self._tally(BY_PEERS, 1, column, np.bincount(gated[:, 1:].ravel()))

    def _tally(self, kind: str, which: int, column: int, by_slot: Ints) -> None:
        if not (by_slot := by_slot[: self._count]).any():
            return
        if kind not in self.inputs:
            count = self._count
            self.inputs[kind] = self.bins.array(count, np.add), self.bins.array(count, np.add)
        self.inputs[kind][which][: len(by_slot), column] += by_slot
