"""When each robot and anchor was last heard."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.kinds import FIX_KINDS, LINK_KINDS, MEASUREMENT_KINDS

_OUTAGE_S = 10.0


class Presence:
    """Arrays are by slot."""

    def __init__(self, fleet: Fleet) -> None:
        self._roster, self._timing = fleet.roster, fleet.timing
        self.heard: Floats = np.full(len(fleet.roster), -np.inf)  # when a reading last named it
        self.awake: Floats = self.heard.copy()  # when it was first heard after a silence
        self.aided: Floats = self.heard.copy()  # when it last had a link or a fix
        self.outage_ended: Floats = self.heard.copy()  # when it had one again, after long without
        self.last_fix = -np.inf
        # A static robot stays where it is, however seldom it is heard. It never leaves.
        self._static = fleet.roster.motion == "static"
        roster, timing = fleet.roster, fleet.timing
        self._placed = roster.is_anchor | roster.is_rough
        self._patience_s = np.where(self._static, timing.leave_after_s, timing.stale_after_s)
        self.leave_after_s: Floats = np.where(self._static, np.inf, timing.leave_after_s)
        self.began = np.inf  # the time of the first step

    def listen(self, rows: dict[str, Rows], odometry_heard: Floats, now: float) -> Mask:
        """Take note of a step's rows. Returns the robots that are heard after a silence."""
        self.began = min(self.began, now)
        heard, aided = np.maximum(self.heard, odometry_heard), self.aided.copy()
        for kind, some in rows.items():
            if kind in FIX_KINDS and len(some):
                self.last_fix = now
            if kind in MEASUREMENT_KINDS or kind in ("imu", "place"):
                for devices in (some.agent, some.peers):
                    heard[slots := self._roster.owner[devices]] = now
                    if kind in LINK_KINDS or kind in FIX_KINDS:
                        aided[slots] = now
        self.outage_ended[(aided > self.aided + _OUTAGE_S) & np.isfinite(self.aided)] = now
        self.aided = aided
        returned = heard > self.heard + self._timing.stale_after_s
        self.heard, self.awake[returned] = heard, now
        return np.asarray(returned & ~self._roster.is_anchor)

    def absolute(self) -> float:
        """When a fix, or an anchor that has a position, was last heard."""
        return float(self.heard[self._placed].max(initial=self.last_fix))

    def silent(self, now: float) -> Mask:
        """Who has not been heard lately."""
        return now - self.heard > self._patience_s

    def gone(self, now: float) -> Mask:
        """Who has been silent for so long that it leaves the fleet."""
        silence_s = now - np.maximum(self.heard, self.began)
        return np.asarray(silence_s > self.leave_after_s)

    def backdate(self, slots: Ints, heard: Floats | float) -> None:
        """Set when these robots were last heard: in a checkpoint, or never."""
        self.heard[slots] = heard
