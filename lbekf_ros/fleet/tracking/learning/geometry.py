"""Where antennas and anchors are, as learned, and how readings depend on that."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, or_zero
from lbekf_ros.estimation.motion import turned
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.fleet.sensors.geometry import (
    ANCHOR_ERRORS,
    GPS_ANTENNA,
    GROUND_HEIGHT,
    RADIO_ANTENNA,
    SURVEY_FRAME,
    squared_heights,
)
from lbekf_ros.fleet.sensors.quantities import Slope
from lbekf_ros.fleet.sensors.sensor import Sensor
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.learning.calibration import Calibration
from lbekf_ros.fleet.tracking.lever_arms import arm_variance


class Geometry:
    """The declared geometry with the calibration's corrections.

    Attributes:
        antenna_heights: by a sensor's `arm_errors` and by device, the z that a `Mount` has given.
    """

    def __init__(self, roster: Roster, estimate: Estimate, calibration: Calibration) -> None:
        self._roster, self._estimate, self._calibration = roster, estimate, calibration
        self._model, self._anchors = estimate.model, np.flatnonzero(roster.is_anchor)
        self._anchor_rows = calibration.rows_of(ANCHOR_ERRORS, self._anchors).reshape(3, -1).T
        self._frame_rows = calibration.rows_of(SURVEY_FRAME)
        self.antenna_heights: dict[tuple[str, ...], Floats] = {
            names: np.zeros(len(roster.owner)) for names in (RADIO_ANTENNA, GPS_ANTENNA)
        }
        estimate.anchor_places = self.anchor_places

    @property
    def survey_is_free(self) -> bool:
        """Whether the anchors' shift or turn as a whole is in the filter."""
        return bool((self._calibration.index[self._frame_rows] >= 0).any())

    def _survey_centre(self) -> Floats:
        """What the survey turns about: the middle of the anchors."""
        declared = self._estimate.anchors[self._anchors, :2]
        return np.asarray(np.nansum(declared, axis=0) / max(np.isfinite(declared[:, 0]).sum(), 1))

    def anchor_places(self) -> Floats:
        """Of the surveyed anchors, (A, 3)."""
        places, value = self._estimate.anchors[self._anchors], self._calibration.value
        if not len(places):
            return places
        if (frame := value[self._frame_rows]).any():
            centre = self._survey_centre()
            places[:, :2] = turned(places[:, :2] - centre, frame[2]) + centre + frame[:2]
        return np.asarray(places + value[self._anchor_rows])

    def anchor_errors(self) -> tuple[Floats, Floats]:
        """By slot, how far it was learned to stand from its declared place, and the variances."""
        calibration, rows = self._calibration, self._anchor_rows
        errors, variances = np.zeros((2, len(self._roster), 3))
        errors[self._anchors] = calibration.value[rows] - calibration.declared[rows]
        variances[self._anchors] = calibration.variance[rows]
        return errors, variances

    def arms(self, sensor: Sensor, radios: Ints) -> Floats:
        """Where these devices sit on their robots, (M, 3)."""
        arms = sensor.arms(radios)
        for axis, name in enumerate(sensor.arm_errors):
            arms[:, axis] += self._calibration.values(name, radios)
        if (heights := self.antenna_heights.get(sensor.arm_errors)) is not None:
            arms[:, 2] += heights[radios]
        return arms

    def arm_variance(self, slots: Ints) -> Floats:
        """Without a heading, the filter tracks a robot's antenna: this is how far off that is."""
        roster, calibration, variances = self._roster, self._calibration, []
        for declared, names in ((roster.arm, RADIO_ANTENNA), (roster.gps_arm, GPS_ANTENNA)):
            arms = declared[slots, :2] + np.transpose([calibration.values(n, slots) for n in names])
            variances.append(arm_variance(arms) + calibration.variances(names[0], slots))
        return np.asarray(np.max(variances, axis=0))

    def levels(self, sensor: Sensor, radios: Ints) -> Floats:
        """In a planar fleet, the height of each end of some links, (M, E)."""
        if self._model.dimension == 3 or len(sensor.ends) == 1:
            return np.zeros(radios.shape)
        roster, slots = self._roster, self._roster.owner[radios]
        ground = or_zero(self._estimate.anchors[:, 2]) * roster.is_anchor
        level = ground[slots] + self.arms(sensor, radios.ravel())[:, 2].reshape(slots.shape)
        level += self._calibration.values(GROUND_HEIGHT, slots)
        if roster.lacks_height.any():
            squares = squared_heights(roster, slots[:, 1:], self._calibration.values).clip(0.0)
            above = np.sqrt(np.square(level[:, 1:] - level[:, :1]) + squares)
            level[:, 1:] = np.where(squares > 0, level[:, :1] + above, level[:, 1:])
        return np.asarray(level)

    def slopes(
        self, sensor: Sensor, radios: Ints, poses: Floats, oriented: Mask, on: str = "value"
    ) -> list[Slope]:
        """How the `poses`, (M, size), of the sensors at one end depend on the geometry."""
        model, slots, slopes = self._model, self._roster.owner[radios], []
        anchors, axes = self._roster.is_anchor[slots], model.identity
        if (names := self._learned(sensor.arm_errors)) and (carried := oriented & ~anchors).any():
            ways = model.to_map(poses, carried[:, None] * axes[: len(names), None])
            slopes += [Slope(name, radios, way, on) for name, way in zip(names, ways)]
        if np.count_nonzero(anchors):
            for name, axis in zip(ANCHOR_ERRORS[: model.dimension], axes):
                slopes.append(Slope(name, slots, anchors[:, None] * axis, on))
            if self.survey_is_free:
                slopes += self.survey_slopes(poses, anchors, on)
        return slopes

    def _learned(self, names: tuple[str, ...]) -> list[str]:
        return [name for name in names if name in self._calibration.learned]

    def survey_slopes(self, poses: Floats, chosen: Mask, on: str = "value") -> list[Slope]:
        """How the `chosen` poses move with the survey as a whole."""
        model, centre = self._model, np.zeros(self._model.size)
        centre[:2] = self._survey_centre() + self._calibration.value[self._frame_rows[:2]]
        turn = model.turning(poses - centre)
        motions = (*(np.zeros(poses.shape) + axis for axis in np.eye(model.size)[:2]), turn)
        return [
            Slope(name, 0, way * chosen[:, None], on) for name, way in zip(SURVEY_FRAME, motions)
        ]
