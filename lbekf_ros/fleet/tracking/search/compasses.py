"""Headings by compasses whose offsets are not known yet.

A compass that reads zero at north would send its robot off at right angles, and drag the fleet
along. So until a heading has been found without it, it is reported but does not steer the filter.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking.motion.imus import Imus


class Compasses:
    """Each robot's last compass heading, carried on by its odometry or IMU. Arrays are by slot."""

    def __init__(self, fleet: Fleet, tracks: Tracks, imus: Imus) -> None:
        self._tracks, self._imus, self._stale_s = tracks, imus, fleet.timing.stale_after_s
        self._model = MODELS[fleet.model]
        self._turn = np.zeros(len(fleet.roster))  # from the track's frame to the map's
        self._seen = np.full(len(fleet.roster), -np.inf)
        self.variance: Floats = np.zeros(len(fleet.roster))

    def read(self, rows: Observations, now: float) -> None:
        """Take in `heading` observations."""
        slots = rows.agent
        on_track = self._on_track(slots) + self._model.heading(rows.offset[:, 0])
        turn = rows.value[:, 0] - on_track
        gain = np.where(self.current(now)[slots], 0.3, 1.0)
        self._turn[slots] += gain * wrap(turn - self._turn[slots])
        self._seen[slots], self.variance[slots] = now, rows.variance[:, 0]

    def _on_track(self, slots: Ints) -> Floats:
        return np.asarray(self._tracks.progress.pose[slots, 3] + self._imus.odometry[slots, 3])

    def current(self, now: float) -> Mask:
        """Who has had a reading lately."""
        return np.asarray(now - self._seen <= self._stale_s)

    def yaw(self, slots: Ints) -> Floats:
        """Their headings now."""
        return wrap(self._turn[slots] + self._on_track(slots))
