"""Each IMU's attitude, and the steps that it tells."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.estimation import inertial
from lbekf_ros.estimation.motion import Model, turned
from lbekf_ros.fleet.columns import Columns
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.imu_samples import Runs
from lbekf_ros.fleet.intake.odometry_tracks import UNAIDED_TURN_RAD_S
from lbekf_ros.fleet.sensors.imu import CALIBRATION
from lbekf_ros.fleet.tracking.learning.calibration import Calibration
from lbekf_ros.fleet.tracking.motion.steps import Steps

_LEVELLING_S = 3.0  # over which the mean specific force is taken to point up
_LEVELLED_AFTER_S = 0.3
_TURN_NOISE = 0.003  # radians over one radian: a gyro's errors of scale and of alignment


@dataclass
class Sensed(Columns):
    """What R IMUs tell of one step: `inertial.Strapdown`, with each one's `Runs` beside it."""

    slots: Ints
    seconds: Floats
    unseen: Floats
    clipped: Floats
    angle: Floats  # by which it has turned, about any axis
    swing: Floats  # (R, 3), what that adds to the way of the robot's origin
    turn: Floats  # of the robot's yaw
    way: Floats
    gained: Floats
    slopes: Floats
    noise: Floats


class Imus:
    """Arrays are by slot.

    Attributes:
        rows: its values of `CALIBRATION`, as rows of the calibration.
        mount: from the IMU's axes to the body's.
        attitude: from the IMU's axes to the level frame.
        acceleration, yaw_rate: the means over the last step, in that frame.
        odometry: the sum of its robot's steps without the corrections, as (x, y, z, yaw).
    """

    def __init__(self, fleet: Fleet, calibration: Calibration, model: Model) -> None:
        roster, count = fleet.roster, len(fleet.roster)
        self._calibration, self._model = calibration, model
        self.rows = np.column_stack([calibration.rows[name][:count] for name in CALIBRATION])
        self.mount = Rotation.from_euler("xyz", roster.imu_mount).as_matrix()
        self._origin = -np.einsum("sji,sj->si", self.mount, roster.imu_arm)  # along the IMU's axes
        self.attitude, self._age_s = self.mount.copy(), np.zeros(count)
        self.odometry = np.zeros((count, 4))
        self._upright_s = np.zeros(count)  # the body's z axis along the vertical, summed over time
        self.acceleration, self.yaw_rate = np.zeros((count, 3)), np.zeros(count)

    @property
    def levelled(self) -> Mask:
        """Whose samples have gone on for long enough to show which way is up."""
        return self._age_s >= _LEVELLED_AFTER_S

    def upside_down(self) -> Ints:
        """The slots of those that have mostly been so, as far as their mounts are declared."""
        return np.flatnonzero(self._upright_s < -_LEVELLING_S)

    def remount(self, slot: int, place: Floats, angles: Floats) -> None:
        """Take another place on the robot, and other roll, pitch and yaw."""
        self.mount[slot] = Rotation.from_euler("xyz", angles).as_matrix()
        self._origin[slot], self._upright_s[slot] = -place @ self.mount[slot], 0.0

    def start(self, runs: Runs, newest: Floats) -> None:
        """Level those IMUs whose runs begin anew, by their `newest` samples, (S, 6)."""
        if len(slots := runs.slots[runs.restarted]):
            mount, self._age_s[slots] = self.mount[slots], 0.0
            tilt = _tilt_of(_each(mount, newest[slots, :3]))
            self.attitude[slots] = Rotation.from_euler("xy", tilt).as_matrix() @ mount

    def integrate(self, runs: Runs, yaw: Floats, velocity: Floats) -> Sensed:
        """Carry the attitudes on, for IMUs that have this `yaw` and `velocity` in the map."""
        slots, before = runs.slots, _turned(self.attitude[runs.slots], yaw)
        known = self._calibration.value[self.rows[slots, :-1]]
        gains = inertial.preintegrate(runs.samples, runs.seconds, known)
        found, dt = inertial.strapdown(before, velocity, gains), np.maximum(gains.seconds, 1e-6)
        body = found.attitude @ self.mount[slots].swapaxes(1, 2)
        heading = np.arctan2(body[:, 1, 0], body[:, 0, 0])
        self.attitude[slots] = _turned(found.attitude, -heading)
        self.odometry[slots, 3] = wrap(self.odometry[slots, 3] + heading - yaw)
        self._age_s[slots] += dt
        self._upright_s[slots] += dt * body[:, 2, 2]
        self.acceleration[slots] = turned(found.gained, -heading) / dt[:, None]
        rotation = found.attitude @ before.swapaxes(1, 2)
        self.yaw_rate[slots] = (rotation[:, 1, 0] - rotation[:, 0, 1]) / (2 * dt)
        angle = (np.linalg.norm(runs.samples[..., 3:], axis=2) * runs.seconds).sum(axis=1)
        swing = _each(found.attitude - before, self._origin[slots])
        told = wrap(heading - yaw), found.way, found.gained, found.slopes, found.noise
        return Sensed(slots, gains.seconds, runs.unseen, runs.clipped, angle, swing, *told)

    def travel(self, slots: Ints, ways: Floats, yaws: Floats) -> None:
        """Add `ways` in the map, (K, d), after which the robots had these `yaws`, to `odometry`."""
        self.odometry[slots, : ways.shape[1]] += turned(ways, self.odometry[slots, 3] - yaws)

    def level(self, sensed: Sensed) -> Floats:
        """Tilt IMUs towards their specific force. Returns the acceleration that this takes off.

        That is complex, and along the level frame before the step.
        """
        slots, gained = sensed.slots, sensed.gained[:, :2] @ [1, 1j]
        taken = gained / np.maximum(np.minimum(self._age_s[slots], _LEVELLING_S), sensed.seconds)
        self.take_off(slots, taken * np.exp(-1j * sensed.turn))
        return np.asarray(taken)

    def take_off(self, slots: Ints, acceleration: Floats) -> None:
        """Tilt IMUs so that they tell this much less, as a complex number in their level frames."""
        tilt = -1j * acceleration / inertial.GRAVITY
        self.tilt(slots, np.column_stack([tilt.real, tilt.imag]))

    def tilt(self, slots: Ints, angles: Floats) -> None:
        """Correct attitudes by level rotations, (K, 2)."""
        rotations = inertial.exponential(np.pad(angles, ((0, 0), (0, 1))))[0]
        self.attitude[slots] = rotations @ self.attitude[slots]

    def body_tilts(self, slots: Ints) -> Floats:
        """The robots' roll and pitch, (K, 2)."""
        return _tilt_of(_each(self.mount[slots], self.attitude[slots, 2]))

    def origin_velocity(self, slots: Ints, rates: Floats) -> Floats:
        """What `rates`, (K, 3), about IMUs' axes add at their robots' origins, in level frames."""
        return _each(self.attitude[slots], np.cross(rates, self._origin[slots]))

    def steps(self, sensed: Sensed, rows: Ints, noise: Floats) -> Steps:
        """For members whose velocities and φ have these `rows`. Their yaws share φ's last error.

        `noise`, (K, 4), is the variance a second of the velocity along each axis, and of φ.
        The position holds at the IMU's stamp, and all else a delay δ before. So each step gains δ
        times the change of velocity.
        """
        model, slots, dt = self._model, sensed.slots, sensed.seconds[:, None]
        known, d = self._calibration.value, model.dimension
        way = sensed.way + sensed.swing + sensed.gained * known[self.rows[slots, -1:]]
        pushes = noise[:, :3] * dt + np.square(sensed.clipped)[:, None]
        turns = noise[:, 3:] * dt + _TURN_NOISE**2 * sensed.angle[:, None]
        turns += np.square(UNAIDED_TURN_RAD_S * sensed.unseen)[:, None]
        roots = sensed.noise * np.sqrt(np.hstack([pushes, turns.repeat(3, axis=1)]))[:, None]
        own = np.r_[:d, 3:6]
        axes, by_delay = np.r_[:d, 8, own + 3], np.pad(sensed.gained, ((0, 0), (0, 6)))
        slopes = np.dstack([sensed.slopes, by_delay])[:, axes][..., np.r_[own, 6:14]]
        slopes[:, d, d + 2] = 0.0  # The yaw has that error already.
        return Steps(
            slots,
            np.hstack([rows, self.rows[slots]]),
            np.column_stack([way[:, :d], sensed.turn]),
            np.pad(known[rows[:, :d]] + sensed.gained[:, :d], ((0, 0), (0, 3))),
            slopes,
            roots[:, axes],
            np.pad(pushes[:, :d] * dt**2 / 12, ((0, 0), (0, 1))),
        )


def _each(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("rij,rj->ri", matrices, vectors))


def _turned(attitudes: Floats, yaw: Floats) -> Floats:
    return turned(attitudes.swapaxes(1, 2), yaw[:, None]).swapaxes(1, 2)


def _tilt_of(up: Floats) -> Floats:
    """Roll and pitch, (K, 2), from which way is up along the body's axes."""
    forward, left, above = up.T
    return np.column_stack([np.arctan2(left, above), np.arctan2(-forward, np.hypot(left, above))])
