"""Each IMU's attitude, and the steps that it tells."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation import inertial
from lbekf_ros.estimation.motion import Model, turned
from lbekf_ros.fleet.columns import Columns
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.imu_samples import Runs
from lbekf_ros.fleet.intake.odometry_tracks import UNAIDED_TURN_RAD_S
from lbekf_ros.fleet.sensors.imu import CALIBRATION
from lbekf_ros.fleet.tracking.learning.calibration import Calibration
from lbekf_ros.fleet.tracking.motion.steps import Steps

import os

E = lambda k, d: float(os.environ.get(k, d))
LEVELLING_S = E("LEV", 3.0)  # over which the mean specific force is taken to point up
_LEVELLED_AFTER_S = 0.3
_TURN_NOISE = E("TURN", 0.01)  # radians over one radian: a gyro's errors of scale and of alignment


@dataclass
class Sensed(Columns):
    """What R IMUs tell of one step: `inertial.Strapdown`, with each one's `Runs` beside it."""

    slots: Ints
    seconds: Floats
    unseen: Floats
    clipped: Floats
    angle: Floats  # by which it has turned, about any axis
    swing: Floats  # (R, 3), what that adds to the way of the robot's origin
    step: Floats
    gained: Floats
    velocity: Floats
    slopes: Floats
    noise: Floats


class Imus:
    """Arrays are by slot.

    Attributes:
        rows: its values of `CALIBRATION`, as rows of the calibration.
        mount: from the IMU's axes to the body's.
        attitude: from the IMU's axes to the level frame.
        acceleration, yaw_rate: the means over the last step, in that frame.
    """

    def __init__(self, fleet: Fleet, calibration: Calibration, model: Model) -> None:
        roster, count = fleet.roster, len(fleet.roster)
        self._calibration, self._model = calibration, model
        self.rows = np.column_stack([calibration.rows[name][:count] for name in CALIBRATION])
        self.mount = Rotation.from_euler("xyz", roster.imu_mount).as_matrix()
        self._origin = -np.einsum("sji,sj->si", self.mount, roster.imu_arm)  # along the IMU's axes
        self.attitude, self._age_s = self.mount.copy(), np.zeros(count)
        self._upright_s = np.zeros(count)  # the body's z axis along the vertical, summed over time
        self.acceleration, self.yaw_rate = np.zeros((count, 3)), np.zeros(count)

    @property
    def levelled(self) -> Mask:
        """Whose samples have gone on for long enough to show which way is up."""
        return self._age_s >= _LEVELLED_AFTER_S

    def upside_down(self) -> Ints:
        """The slots of those that have mostly been so, as far as their mounts are declared."""
        return np.flatnonzero(self._upright_s < -LEVELLING_S)

    def start(self, runs: Runs, newest: Floats) -> None:
        """Level those IMUs whose runs begin anew, by their `newest` samples, (S, 6)."""
        if len(slots := runs.slots[runs.restarted]):
            mount, self._age_s[slots] = self.mount[slots], 0.0
            tilt = tilt_of(np.einsum("rij,rj->ri", mount, newest[slots, :3]))
            self.attitude[slots] = Rotation.from_euler("xy", tilt).as_matrix() @ mount

    def integrate(self, runs: Runs, velocity: Floats) -> Sensed:
        """Carry the attitudes on. `velocity`, (R, 3), is each IMU's in its level frame."""
        slots, before = runs.slots, self.attitude[runs.slots]
        known = self._calibration.value[self.rows[slots, :-1]]
        gains = inertial.preintegrate(runs.samples, runs.seconds, known)
        found = inertial.strapdown(before, velocity, gains, self.mount[slots, 0])
        turn, dt = found.step[:, 3], np.maximum(gains.seconds, 1e-6)
        self.attitude[slots], self._age_s[slots] = found.attitude, self._age_s[slots] + dt
        self.acceleration[slots] = turned(found.gained, -turn) / dt[:, None]
        self._upright_s[slots] += dt * (self.mount[slots, 2] * found.attitude[:, 2]).sum(axis=1)
        rotated = before @ gains.rotation
        self.yaw_rate[slots] = np.einsum("rj,rj->r", rotated[:, 1], before[:, 0])
        self.yaw_rate[slots] -= np.einsum("rj,rj->r", rotated[:, 0], before[:, 1])
        self.yaw_rate[slots] /= 2 * dt
        angle = (np.linalg.norm(runs.samples[..., 3:], axis=2) * runs.seconds).sum(axis=1)
        swing = np.einsum("rij,rj->ri", rotated - before, self._origin[slots])
        told = found.step, found.gained, found.velocity, found.slopes, found.noise
        return Sensed(slots, gains.seconds, runs.unseen, runs.clipped, angle, swing, *told)

    def level(self, sensed: Sensed) -> Floats:
        """Tilt IMUs towards their specific force. Returns the acceleration that this takes off.

        That is complex, and along the level frame before the step.
        """
        slots, gained = sensed.slots, sensed.gained[:, :2] @ [1, 1j]
        taken = gained / np.maximum(np.minimum(self._age_s[slots], LEVELLING_S), sensed.seconds)
        self.take_off(slots, taken * np.exp(-1j * sensed.step[:, 3]))
        return np.asarray(taken)

    def take_off(self, slots: Ints, acceleration: Floats) -> None:
        """Tilt IMUs so that they tell this much less, as a complex number in their level frames."""
        tilt = -1j * acceleration / inertial.GRAVITY
        self.tilt(slots, np.column_stack([tilt.real, tilt.imag]))

    def tilt(self, slots: Ints, angles: Floats) -> None:
        """Correct attitudes by level rotations, (K, 2)."""
        self.attitude[slots] = inertial.tilted_by(self.attitude[slots], angles)

    def body_tilts(self, slots: Ints) -> Floats:
        """The robots' roll and pitch, (K, 2)."""
        return tilt_of(np.einsum("rij,rj->ri", self.mount[slots], self.attitude[slots, 2]))

    def origin_velocity(self, slots: Ints, rates: Floats) -> Floats:
        """What `rates`, (K, 3), about the IMUs' axes add at the robots' origins, in level frames."""
        return np.einsum("rij,rj->ri", self.attitude[slots], np.cross(rates, self._origin[slots]))

    def steps(self, sensed: Sensed, rows: Ints, states: Floats, noise: Floats) -> Steps:
        """For members in these `states`, whose velocities and tilts have these `rows`.

        `noise`, (K, 4), is the variance a second of the velocity along each axis, and of the attitude.
        The state's position holds at the IMU's stamp. Its velocity holds a delay δ before, so each
        step gains δ times the change of velocity.
        """
        model, slots, dt = self._model, sensed.slots, sensed.seconds[:, None]
        own = [*range(model.dimension), 3, 4]
        axes, columns = [*model.axes, *np.add(own, 4)], [*own, *range(5, 13)]
        gained = np.pad(sensed.gained, ((0, 0), (0, 6)))
        way = sensed.step + gained[:, :4] * self._calibration.value[self.rows[slots, -1:]]
        way[:, :3] += sensed.swing
        pushes = noise[:, :3] * dt + np.square(sensed.clipped)[:, None]
        turns = noise[:, 3:] * dt + _TURN_NOISE**2 * sensed.angle[:, None]
        turns += np.square(UNAIDED_TURN_RAD_S * sensed.unseen)[:, None]
        roots = sensed.noise * np.sqrt(np.hstack([pushes, turns.repeat(3, axis=1)]))[:, None]
        slopes, roots = np.dstack([sensed.slopes, gained])[:, axes][..., columns], roots[:, axes]
        for part in (slopes, roots):
            part[:, :2] = model.to_map(states[:, None], part[:, :2].swapaxes(1, 2)).swapaxes(1, 2)
        return Steps(
            slots,
            np.hstack([rows, self.rows[slots]]),
            model.to_map(states, way[:, model.axes]),
            np.pad(sensed.velocity[:, : model.dimension], ((0, 0), (0, 2))),
            slopes,
            roots,
            np.pad(pushes * dt**2 / 12, ((0, 0), (0, 1)))[:, model.axes],
        )


def tilt_of(up: Floats) -> Floats:
    """Roll and pitch, (K, 2), from which way is up along the body's axes."""
    forward, left, above = up.T
    return np.column_stack([np.arctan2(left, above), np.arctan2(-forward, np.hypot(left, above))])
