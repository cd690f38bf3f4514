"""What an update shows of the noise that carries robots without odometry."""

import numpy as np

from lbekf_ros.fleet.sensors.imu import CALIBRATION
from lbekf_ros.fleet.tracking.changes import Changes, Relearn, TrustImu
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.monitoring.monitor import Outcome
from lbekf_ros.fleet.tracking.prediction import forget_headings


class Corrections:
    """Make one just before an update, and call `learn` after it."""

    def __init__(self, state: FleetState) -> None:
        self._state = state
        self._slots = np.flatnonzero(state.velocities.carried)
        self._rows = state.velocities.rows(self._slots, 2)  # with an IMU's tilt
        self._values = state.calibration.value[self._rows]
        self._variances = state.calibration.variance[self._rows]

    def learn(self, outcome: Outcome | None) -> Changes:
        """Learn the noise of those that had readings. Align an IMU anew if no noise will do."""
        state, velocities, d = self._state, self._state.velocities, self._state.model.dimension
        velocities.refresh()
        if not len(self._slots) or outcome is None or not state.fleet.filter.learn:
            return
        slots, ours, theirs = np.intersect1d(self._slots, outcome.slots, return_indices=True)
        rows, strapped = self._rows[ours], velocities.strapped[slots]
        told = np.maximum(self._variances[ours] - state.calibration.variance[rows], 1e-18)
        corrections = (state.calibration.value[rows] - self._values[ours]) / np.sqrt(told)
        gains = np.zeros(rows.shape)
        gains[:, :d] = 1 - (outcome.after / outcome.before)[theirs, :d]
        velocities.agility.learn(slots[~strapped], corrections[~strapped, :d], gains[~strapped, :d])
        if len(slots := slots[strapped]):
            velocities.imu_noise.learn(slots, corrections[strapped], gains[strapped])
            if len(slots := slots[velocities.imu_noise.exhausted[slots, -1]]):
                yield from forget_headings(state, slots)
                yield Relearn(CALIBRATION, slots)
                yield TrustImu(slots)
