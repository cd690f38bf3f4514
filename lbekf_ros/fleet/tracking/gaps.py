"""Odometry that ran on through a gap in its messages bridges that gap.

A robot that is silent altogether stays as it is in the filter, so the prediction does that. One
that its peers still range to is moved by their readings, and loses its heading or even its place.
Its pose before the gap is therefore kept here.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.gating import chi_square_limit, squared_distance
from lbekf_ros.estimation.validation import as_matrices
from lbekf_ros.fleet.intake.odometry_tracks import UNAIDED_TURN_RAD_S
from lbekf_ros.fleet.intake.progress import Progress
from lbekf_ros.fleet.tracking.changes import Changes, Fitted, Place, Tie
from lbekf_ros.fleet.tracking.estimate import LOST_YAW_RAD
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.lever_arms import arm_variance
from lbekf_ros.fleet.tracking.search.robots import headings_found
from lbekf_ros.fleet.tracking.states import MAP

_AGREEMENT = 0.999  # the probability that a true bridge ends near enough to where ranges put it


class Gaps:
    """In each step, call `note` before the prediction and `bridge` after it. Arrays are by slot."""

    def __init__(self, state: FleetState) -> None:
        self._state, count, size = state, len(state.roster), state.model.size
        self._noted, self._carried = np.zeros((2, count), dtype=bool)
        # The estimate, its frame and the track, at the last odometry before the gap.
        self._states, self._covariances = np.zeros((count, size)), np.zeros((count, size, size))
        self._frames, self._progress = np.zeros(count, dtype=np.intp), Progress.zero(count)

    def note(self) -> None:
        """Keep the poses of members whose odometry has fallen silent."""
        state, table, estimate = self._state, self._state.table, self._state.estimate
        self._carried = self._noted & table.odometry_lost
        quiet = table.follows_odometry & ~state.tracks.live(state.now)
        if quiet.any() and len(slots := np.flatnonzero(quiet & state.trusted)):
            self._noted[slots], self._frames[slots] = True, table.frame[slots]
            self._states[slots] = estimate.filter.mean[estimate.index[slots]]
            self._covariances[slots] = estimate.filter.marginals[estimate.index[slots]]
            self._progress.totals[slots] = estimate.applied.totals[slots]

    def bridge(self) -> Changes:
        """Where odometry is back, adopt what it tells better than the ranges, if they agree."""
        state, table, model = self._state, self._state.table, self._state.model
        if not self._noted.any():
            return
        self._noted &= table.present & (table.frame == self._frames)
        self._noted &= np.isin(self._frames, [MAP, *table.own_frames])
        back = self._noted & state.tracks.live(state.now)
        self._noted &= ~back
        unbroken = state.tracks.progress.unseen == self._progress.unseen
        slots, fits = np.flatnonzero(back & self._carried & unbroken), []
        for slot, bridged, covariance in zip(slots.tolist(), *self._dead_reckoned(slots)):
            if (axes := self._better_axes(slot, bridged, covariance)).any():
                tie = Tie.independent(slot, covariance)
                fits.append(Fitted(slot, bridged, axes, tie, int(self._frames[slot])))
        turned = [f.slot for f in fits if table.in_filter[f.slot] and f.axes[model.yaw].any()]
        yield Place(fits)
        yield from headings_found(state, np.array(turned, dtype=np.intp))

    def _better_axes(self, slot: int, bridged: Floats, covariance: Floats) -> Mask:
        """The axes, (size,), on which a bridged state is to replace the robot's estimate."""
        estimate, model, point = self._state.estimate, self._state.model, self._state.model.position
        moved, yaw, loosest = True, covariance[model.yaw, model.yaw].sum(), LOST_YAW_RAD**2
        if (row := estimate.index[slot]) >= 0:
            present = estimate.filter.marginals[row]
            arm = self._state.geometry.arm_variance(np.array([slot]))
            spread = (covariance + present)[point, point] + 2 * arm * np.eye(model.dimension)
            square = squared_distance(
                (bridged - estimate.filter.mean[row])[None, point], spread[None]
            )
            if square[0] > chi_square_limit(_AGREEMENT, model.dimension):
                return np.zeros(model.size, dtype=bool)
            moved = bool(np.trace((covariance - present)[point, point]) < 0)
            if self._state.table.heading_known[slot]:
                loosest = present[model.yaw, model.yaw].sum()
        elif yaw >= loosest:  # The place is then too loose for an update to take over.
            moved = False
        return model.filled(position=float(moved), yaw=float(yaw < loosest)) > 0

    def _dead_reckoned(self, slots: Ints) -> tuple[Floats, Floats]:
        """The kept states after their steps across the gap, and their covariances.

        A step shows where the way ended, and not how long and winding it was. So it drifts as if
        the robot had kept moving, and a turn scale acts on turns that may have gone full circle.
        """
        state, model, calibration = self._state, self._state.model, self._state.calibration
        noise, before = state.fleet.sensors.odometry, self._states[slots]
        then, now = self._progress.take(slots), state.tracks.progress.take(slots)
        steps = model.between(then.pose[:, model.axes], now.pose[:, model.axes])
        seconds, factor = (now.raw - then.raw)[:, 1], state.monitor.odometry_factor[slots]
        turn, squares = UNAIDED_TURN_RAD_S * seconds, 2 * arm_variance(steps[:, :2])
        turning = state.tracks.drift(slots, 0.0, 0 * turn, turn)[2]
        yaw = factor[:, 1] * ((now.drift - then.drift)[:, 2] + turning)
        scale = calibration.variances("turn_scale", slots)
        yaw += (scale + (calibration.values("turn_scale", slots) - 1) ** 2) * (turn / 2) ** 2
        yaw += calibration.variances("gyro_bias_rad_s", slots) * seconds**2
        way = np.maximum(now.distance - then.distance, noise.blind_speed_m_s * seconds)
        level, vertical = factor[:, 0] * state.tracks.drift(slots, seconds, way)[:2]
        level += calibration.variances("distance_scale", slots) * squares
        level += yaw * squares * (model.size > model.dimension) / 3
        after = model.compose(before, steps)
        slopes = model.rigid_motions(after, before)
        drift = as_matrices(np.column_stack([level, level, vertical, yaw])[:, model.axes])
        return after, slopes @ self._covariances[slots] @ slopes.transpose(0, 2, 1) + drift
