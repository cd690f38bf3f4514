"""The predict stage: every member moves by its odometry, or by noise alone."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.effects import Effect
from lbekf_ros.estimation.motion import Model, turned
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import BLIND_TURN_RAD_S, Progress, Tracks
from lbekf_ros.fleet.tracking.calibration import Calibration
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.lever_arms import usable_offsets
from lbekf_ros.fleet.tracking.poses import axes, position_variance
from lbekf_ros.fleet.tracking.states import RobotTable

_SETTLING = 0.05**2 / 3600  # m² a second, by which a fixed node is taken to creep


class Predictor:
    """Applies what the tracks have gained since the last step.

    A member whose odometry falls silent is left as it is, so that its next pose can bridge the gap
    exactly. Blind robots, and those whose heading is not known, move by noise alone.
    """

    def __init__(
        self,
        fleet: Fleet,
        tracks: Tracks,
        table: RobotTable,
        estimate: Estimate,
        calibration: Calibration,
    ) -> None:
        self._sensors, self._tracks, self._table = fleet.sensors, tracks, table
        self._estimate, self._calibration = estimate, calibration
        self._has_array = fleet.roster.has_array
        self._applied = Progress.zero(len(fleet.roster))  # of each track, to the filter
        self._predicted = np.zeros((len(fleet.roster), estimate.model.size))  # before any update
        # By slot, for a robot that has just moved by noise alone, its variance among its neighbours
        # and in the map; otherwise zero.
        self.unguided_variance: Floats = np.zeros((len(fleet.roster), 2))

    def catch_up(self, slots: Ints) -> None:
        """Count these robots' tracks as applied, since their states hold now."""
        totals = vars(self._tracks.progress).values()
        for applied, total in zip(vars(self._applied).values(), totals):
            applied[slots] = total[slots]
        self._predicted[slots] = self._estimate.filter.mean[self._estimate.index[slots]]

    def caught_up(self, slots: Ints) -> Mask:
        """Whether the filter has had all of these members' odometry."""
        same = self._applied.pose[slots] == self._tracks.progress.pose[slots]
        return np.asarray(same.all(axis=1))

    def predict(
        self, dt: float, missed: Floats, excess: Floats, local_variance: Floats, among_static: Mask
    ) -> Floats:
        """Move every member on. Returns, by slot, how far each may have gone in a gap just ended.

        Args, all by slot:
            missed: the seconds that a robot which is about to turn blind has had no odometry.
            excess: (S, 2), the learned factors on odometry's variance in position and in yaw.
            local_variance: how well each is held among its neighbours.
            among_static: static robots that have links to others.
        """
        estimate, table, noise = self._estimate, self._table, self._sensors.odometry
        slots, model = estimate.slots, estimate.model
        strayed = np.zeros(len(missed))
        self.unguided_variance[:] = 0.0
        if not len(slots):
            return strayed
        now, then = self._tracks.progress.take(slots), self._applied.take(slots)
        guided, oriented, static = table.guided[slots], table.oriented[slots], table.static[slots]
        unseen = np.where(table.blind[slots], dt, now.unseen - then.unseen)
        unseen = np.where(missed[slots] > 0, missed[slots], unseen)
        steps = model.between(then.pose[:, axes(model)], now.pose[:, axes(model)])
        steps = usable_offsets(steps * guided[:, None], oriented)[0]
        variance = now.drift - then.drift + (excess[slots] - 1) * (now.slip - then.slip)
        variance *= guided[:, None]
        turn = BLIND_TURN_RAD_S * unseen
        variance[:, 1] += turn * BLIND_TURN_RAD_S * np.maximum(unseen, 0.2)
        if model.has_heading and (arrays := self._has_array[slots] & table.blind[slots]).any():
            # A turn persists from step to step, so sigmas add: (σ + t)² = σ² + 2σt + t².
            variance[:, 1] += 2 * np.sqrt(estimate.filter.marginals[:, -1, -1]) * turn * arrays
        # Ranges between static nodes keep their bias. Process noise of b² / 2τ a second stops the
        # filter from averaging it away.
        ranges = self._sensors.range
        variance[static] = _SETTLING * dt, 0.0
        variance[among_static[slots], 0] += ranges.bias_sigma**2 / (2 * ranges.bias_time_s) * dt

        vertical = variance[:, 0] + np.square(noise.blind_speed_m_s * unseen)
        wander = (now.distance - then.distance) * (guided & ~oriented)
        wander += noise.blind_speed_m_s * unseen * ~static
        together = 0.0
        if wander.any():
            # Motion of unknown direction persists from step to step, so sigmas add, not variances.
            overall = position_variance(estimate.filter.marginals, model)
            local = np.minimum(overall, local_variance[slots])
            variance[:, 0] += (2 * np.sqrt(local) + wander) * wander
            self.unguided_variance[slots] = (
                np.square(np.sqrt([local, overall]) + wander) * (wander > 0)
            ).T
            if len(slots) > 2 and np.count_nonzero(wander) > len(slots) / 2:
                together = float(np.sqrt(np.median((2 * np.sqrt(overall) + wander) * wander)))
        slipped = 2 * (excess[slots, :1] - 1) * (now.slip - then.slip)[:, :1] * guided[:, None]
        self.unguided_variance[slots] = np.maximum(self.unguided_variance[slots], slipped)
        variance[:, 1] *= oriented
        effects = self._effects(slots, steps, (now.raw - then.raw) * (guided & oriented)[:, None])
        variance = variance[:, [0] * model.dimension + [1] * model.has_heading]
        if model.dimension == 3:  # odometry tells the height at any heading
            vertical += now.vertical_drift - then.vertical_drift - (now.drift - then.drift)[:, 0]
            variance[guided, 2] = np.maximum(vertical, 0.0)[guided]
        effects += self._rescaling(slots, steps)
        estimate.filter.predict(steps, variance, effects, self._predicted[slots])
        if together:  # most of the fleet is unguided, and may well be moving in formation
            estimate.widen_rigidly(slots[wander > 0], together)
        self.catch_up(slots)
        strayed[slots] = noise.blind_speed_m_s * unseen * (unseen > dt)
        return strayed

    def _rescaling(self, slots: Ints, steps: Floats) -> list[Effect]:
        """The last update's corrections, as motion that was measured by the ranges' own scale.

        Ranges alone cannot tell a larger fleet from a larger scale. Without this slope they would
        seem to, each time that the estimate moves, and the fleet would shrink.

        So are the `steps` of odometry that does not stand out from its noise. The robots make
        less way than that reports, which would teach that the ranges are short.
        """
        model, mean = self._estimate.model, self._estimate.filter.mean
        if self._calibration.index[self._calibration.rows["range_scale"][0]] < 0:
            return []
        slope = self._predicted[slots] - mean
        slope = turned(slope, -mean[:, -1]) if model.has_heading else slope
        slope -= steps * (1 - self._tracks.in_motion(slots)[:, :1])
        slope[:, model.dimension :] = 0.0
        return self._calibration.effects("range_scale", 0, slope / self._calibration.range_scale)

    def _effects(self, slots: Ints, steps: Floats, raw: Floats) -> list[Effect]:
        """The slopes of  step = k_d × reported step  and  turn = k_t (reported turn − b Δt)."""
        calibration, model, (turn, duration) = self._calibration, self._estimate.model, raw.T
        if not duration.any():
            return []
        moving, turning = self._tracks.in_motion(slots).T
        distance_scale, turn_scale, bias = self._tracks.corrections[slots].T
        by_scale = steps * (moving / distance_scale)[:, None]
        by_scale[:, model.dimension :] = 0.0
        effects = calibration.effects("distance_scale", slots, by_scale)
        if model.has_heading:
            by_turn = _by_turn(steps)
            for name, slope in (
                ("turn_scale", (turn - bias * duration) * turning),
                ("gyro_bias_rad_s", -turn_scale * duration),
            ):
                effects += calibration.effects(name, slots, by_turn * slope[:, None])
        return effects


def scale_slopes(steps: Floats, corrections: Floats, model: Model) -> list[tuple[str, Floats]]:
    """The slopes of corrected steps, (M, size), by the scales that they were corrected with."""
    by_distance = steps / corrections[:, :1]
    by_distance[:, model.dimension :] = 0.0
    if not model.has_heading:
        return [("distance_scale", by_distance)]
    turn = steps[:, -1:] / np.copysign(
        np.maximum(np.abs(corrections[:, 1:2]), 0.05), corrections[:, 1:2]
    )
    return [("distance_scale", by_distance), ("turn_scale", _by_turn(steps) * turn)]


def _by_turn(steps: Floats) -> Floats:
    """The slopes of steps by their turns: a turn during a step swings it round by half as much."""
    slopes = np.zeros_like(steps)
    slopes[:, 0], slopes[:, 1], slopes[:, -1] = -steps[:, 1] / 2, steps[:, 0] / 2, 1.0
    return slopes
