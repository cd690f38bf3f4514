"""The members whose velocity is in the filter, and which model carries each of them."""

from enum import IntEnum

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.effects import Effect, Terms, stacked
from lbekf_ros.estimation.inertial import GRAVITY
from lbekf_ros.estimation.measurements import Headings
from lbekf_ros.estimation.motion import turned
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.imu_samples import ImuSamples, Runs
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.intake.odometry_tracks import UNAIDED_TURN_RAD_S
from lbekf_ros.fleet.sensors.imu import CALIBRATION, DELAY
from lbekf_ros.fleet.tracking.estimate import IDLE_YAW_VARIANCE, VAGUE, Estimate
from lbekf_ros.fleet.tracking.learning.calibration import Calibration
from lbekf_ros.fleet.tracking.motion.coasting import ALIGNMENT_VARIANCES, aligning, coasting
from lbekf_ros.fleet.tracking.motion.imus import Imus, Sensed
from lbekf_ros.fleet.tracking.motion.process_noise import agility, imu_noise
from lbekf_ros.fleet.tracking.motion.steps import Steps
from lbekf_ros.fleet.tracking.states import RobotTable

TILT_SIGMA_RAD = 0.05  # of an IMU that has been levelled by its specific force
_USUAL_S = 10.0  # over which a robot's usual speed is taken
_SURPRISE_S = 0.5  # in which a robot that proves displaced is taken to have got there


class Mode(IntEnum):
    """What carries a member. The values in the filter are listed for each."""

    OTHERWISE = 0  # odometry, a random walk, or nothing
    COASTING = 1  # the velocity, along the map's axes
    ALIGNING = 2  # the same, and the d, m and e of `coasting.aligning`
    STRAPDOWN = 3  # the IMU's velocity, and the error φ of its attitude


class Velocities:
    """In each step call `sense`, `review` and `steps`. Arrays are by slot.

    All that these models estimate beside the pose is among the filter's parameters. So a robot that
    has odometry pays nothing for them.

    Attributes:
        stamp: when the state of a carried member holds.
        usual: the squares of its level and its vertical speed, as they have lately been.
    """

    def __init__(
        self,
        fleet: Fleet,
        table: RobotTable,
        estimate: Estimate,
        calibration: Calibration,
        counters: Counters,
    ) -> None:
        self._fleet, self._table, self._estimate = fleet, table, estimate
        self._calibration, self._model, count = calibration, estimate.model, len(fleet.roster)
        self._rows, self._d = calibration.motion_rows, estimate.model.dimension
        self.samples, self.imus = ImuSamples(fleet, counters), Imus(fleet, calibration, self._model)
        self.mode: Ints = np.zeros(count, dtype=np.intp)
        self.stamp = np.zeros(count)
        self._entry = np.zeros((count, 3))  # its frame, and when it entered and got its heading
        self._slowest = fleet.sensors.odometry.blind_speed_m_s**2
        self.usual = np.full((count, 2), self._slowest)
        self.variance = np.zeros((count, self._d))  # of `Estimate.velocity`
        self._runs: Runs | None = None
        self._groups = np.array([0, 0, 1])[: self._d]  # of the axes: level, or vertical
        self.agility, self.imu_noise = agility(fleet, self._groups), imu_noise(fleet, self._groups)

    @property
    def carried(self) -> Mask:
        """Who has a velocity in the filter."""
        return np.asarray(self.mode > 0)

    @property
    def sensed(self) -> Mask:
        """Who moves by an IMU's samples."""
        return np.asarray(self.mode >= int(Mode.ALIGNING))

    @property
    def strapped(self) -> Mask:
        """Who has that IMU's attitude in the filter too."""
        return np.asarray(self.mode == int(Mode.STRAPDOWN))

    def among(self, mode: Mode) -> Ints:
        """The slots of those in this mode."""
        return np.flatnonzero(self.mode == int(mode))

    def rows(self, slots: Ints, more: int = 0) -> Ints:
        """The calibration's rows for these robots' velocities, and for `more` values after them."""
        return np.asarray(self._rows[slots, : self._d + more])

    def sense(self, rows: Rows | None, now: float) -> Mask:
        """Take in a step's IMU samples. Returns the members that have lost count of their turns."""
        runs = None if rows is None else self.samples.runs(rows)
        self._runs, broken = runs, ~self.samples.live(now)
        if runs is not None:
            self.imus.start(runs, self.samples.newest)
            broken[runs.slots[runs.restarted]] = True
        return np.asarray(broken & self.strapped)

    def review(self, twists: Floats, has_fixes: Mask, since: Floats, now: float) -> None:
        """Give each member the model that suits it now.

        Args:
            twists: (S, 4), the last that odometry told, along the axes of its steps.
            has_fixes: who may be placed however fast it goes.
            since: when the state holds of a member that has not been carried so far.
        """
        table, calibration = self._table, self._calibration
        if not (table.no_odometry & table.in_filter | self.carried).any():
            return
        wanted = self._wanted(now)
        entry = np.column_stack([table.frame, table.entered_at, table.heading_since])
        changed = entry != self._entry
        moved = changed[:, :2].any(axis=1) | ~self.carried
        anew = moved & (wanted > 0) | changed[:, 2] & (wanted == Mode.STRAPDOWN)
        if not len(slots := np.flatnonzero((wanted != self.mode) | anew)):
            return
        aligned = slots[(self.mode[slots] == Mode.ALIGNING) & (wanted[slots] == Mode.STRAPDOWN)]
        self._finish_aligning(aligned)
        calibration.drop(self._rows[slots, self._d :].ravel())
        calibration.drop(self.rows(slots[(moved | (wanted == 0))[slots]]).ravel())
        self._estimate.velocity[slots[wanted[slots] == 0]] = 0.0
        self.mode[slots], self._entry[slots] = wanted[slots], entry[slots]
        self._begin(slots[(moved & (wanted > 0))[slots]], twists, has_fixes, since)
        rows = self._rows[slots[wanted[slots] == Mode.ALIGNING], self._d : self._d + 6]
        calibration.enter_at(rows.ravel(), 0.0, np.tile(ALIGNMENT_VARIANCES, len(rows)))
        if len(slots := slots[wanted[slots] == Mode.STRAPDOWN]):
            self._strap_down(slots)

    def _wanted(self, now: float) -> Ints:
        """Each slot's `Mode`. Robots whose odometry has stopped get what room is left."""
        table, fleet = self._table, self._fleet
        carried = table.no_odometry & table.in_filter & fleet.has_velocities
        guests = np.flatnonzero(table.expects_odometry & carried)
        room = fleet.filter.max_velocities - np.sum(~table.expects_odometry & ~table.static)
        carried[guests[np.argsort(-self.mode[guests], kind="stable")][room:]] = False
        sensed = self.samples.live(now) & self.imus.levelled
        return np.asarray(carried * (1 + sensed * (1 + table.heading_known)))

    def _finish_aligning(self, slots: Ints) -> None:
        """Take the error of the tilt, as it has been learned in the map, out of the attitude."""
        error = self._calibration.value[self.rows(slots, 2)[:, -2:]] @ [1, 1j]
        yaw = self._model.heading(self._estimate.states()[slots])
        self.imus.take_off(slots, -error * np.exp(-1j * yaw))

    def _begin(self, slots: Ints, twists: Floats, has_fixes: Mask, since: Floats) -> None:
        """A robot that is new, or in a new place, has the velocity that its odometry last told."""
        table, estimate, d = self._table, self._estimate, self._d
        told = table.expects_odometry[slots] & table.heading_known[slots]
        velocity = twists[slots, :d] * told[:, None]
        velocity = self._model.to_map(estimate.states(0.0)[slots], velocity)
        fastest = self._fleet.sensors.odometry.max_speed_m_s**2 * has_fixes[slots] * ~told
        self.usual[slots, 0] = np.maximum(self.usual[slots, 0], fastest)
        self.usual[slots, 0] = np.maximum(self.usual[slots, 0], np.square(velocity).sum(axis=1))
        variance = np.where(told[:, None], self._slowest / 4, self.usual[slots][:, self._groups])
        self._calibration.enter_at(self.rows(slots).ravel(), velocity.ravel(), variance.ravel())
        self.stamp[slots] = since[slots]

    def _strap_down(self, slots: Ints) -> None:
        """Let φ and the IMU's calibration enter. The error of the yaw becomes φ's last."""
        calibration, estimate = self._calibration, self._estimate
        learned = [name in calibration.learned for name in CALIBRATION]
        calibration.enter(self.imus.rows[slots][:, learned].ravel())
        rows, variance = self.rows(slots, 3)[:, -3:], [TILT_SIGMA_RAD**2] * 2 + [VAGUE]
        calibration.enter_at(rows.ravel(), 0.0, np.tile(variance, len(slots)))
        yaw, same = self._model.heading(estimate.states()[slots]), calibration.index[rows[:, 2]]
        tie = Headings(estimate.index[slots], yaw, IDLE_YAW_VARIANCE, effects=[Effect(same, -1.0)])
        estimate.filter.update(tie, linearization="jacobian")
        calibration.refresh()

    def steps(self, now: float) -> list[Steps]:
        """How the carried members move on: to `now`, or to their IMUs' newest samples."""
        values, every = self._calibration.value, []
        if len(slots := self.among(Mode.COASTING)):
            every.append(self._coasting(slots, np.maximum(now - self.stamp[slots], 0.0)))
            self.stamp[slots] = now
        if (runs := self._runs) is None:
            return every
        strapped, velocity = self.strapped[runs.slots], np.zeros((len(runs), 3))
        yaw = self._model.heading(self._estimate.states(0.0)[runs.slots]) * strapped
        known = values[self.rows(runs.slots[strapped], 2)]
        velocity[strapped, : self._d] = known[:, :-2]
        self.imus.tilt(runs.slots[strapped], turned(known[:, -2:], -yaw[strapped]))
        sensed = self.imus.integrate(runs, yaw, velocity)
        if len(loose := sensed.take(~strapped)):
            taken, chosen = self.imus.level(loose), self.mode[loose.slots] == Mode.ALIGNING
            if chosen.any():
                every.append(self._aligning(loose.take(chosen), taken[chosen]))
        if len(sensed := sensed.take(strapped)):
            every.append(self._strapdown(sensed))
        slots = runs.slots[self.sensed[runs.slots]]
        self.stamp[slots] = self.samples.stamp[slots]
        return every

    def _coasting(self, slots: Ints, dt: Floats) -> Steps:
        rows, usual = self.rows(slots), self.usual[slots]
        velocity = self._calibration.value[rows]
        squares = np.square(velocity) @ np.eye(2)[self._groups]
        usual += np.expm1(-dt / _USUAL_S)[:, None] * (usual - self._slowest)
        self.usual[slots] = usual = np.maximum(usual, squares)
        noise, usual = self.agility.value[slots][:, self._groups], usual[:, self._groups]
        return coasting(self._model, slots, rows, velocity, dt, noise, usual)

    def _aligning(self, sensed: Sensed, taken: Floats) -> Steps:
        plain, rows = self._coasting(sensed.slots, sensed.seconds), self.rows(sensed.slots, 6)
        told = np.column_stack([sensed.way[:, :2] @ [1, 1j], sensed.gained[:, :2] @ [1, 1j], taken])
        values = self._calibration.value[rows]
        return aligning(plain, rows, values, sensed.seconds, told, sensed.turn)

    def _strapdown(self, sensed: Sensed) -> Steps:
        slots, noise = sensed.slots, self.imu_noise.value[sensed.slots]
        unseen = sensed.unseen / (sensed.seconds + 1e-9)
        noise[:, :2] += self.agility.value[slots] * unseen[:, None]
        return self.imus.steps(sensed, self.rows(slots, 3), noise[:, [0, 0, 1, 2]])

    def refresh(self) -> None:
        """Bring `Estimate.velocity`, and its `variance`, up to the filter's values."""
        calibration, estimate, slots = self._calibration, self._estimate, np.flatnonzero(self.mode)
        if not len(slots):
            return
        estimate.velocity[slots] = calibration.value[self.rows(slots)]
        self.variance[slots] = calibration.variance[self.rows(slots)]

    def until(self, slots: Ints, stamps: Floats) -> tuple[Floats, Floats]:
        """How far members turn until these times; and the variances of their way and turn."""
        ahead, strapped = stamps - self.stamp[slots], self.strapped[slots]
        way = self.agility.value[slots, 0] * np.abs(ahead) ** 3 / 3
        late = ahead + self._calibration.values(DELAY, slots)
        turn = np.square(UNAIDED_TURN_RAD_S * ahead) * np.where(strapped, np.abs(ahead), 1.0)
        return self.imus.yaw_rate[slots] * late * strapped, np.column_stack([way, turn])

    def effects(self, slots: Ints, ahead: Floats, on: str) -> list[Terms]:
        """The ways that members make in the seconds `ahead`, for readings of then."""
        if not np.count_nonzero(ahead):
            return []
        which = self._calibration.index[self.rows(slots * self.carried[slots])].T
        which[:, ~self.carried[slots]] = -1
        slopes = ahead[:, None] * np.eye(self._d, self._model.size)[:, None]
        return stacked(which, slopes, np.zeros(which.shape), on)

    def loosen(self, slots: Ints, covariances: Floats) -> None:
        """Members that may have been displaced by so much, (K, d, d), have other velocities too.

        An IMU that has misled its robot may have lost its tilt, which must not pass for a bias.
        """
        variance = np.trace(covariances, axis1=1, axis2=2) / _SURPRISE_S**2 / self._d
        if (some := self.carried[slots]).any():
            self._calibration.drift(self.rows(slots[some]).ravel(), variance[some].repeat(self._d))
        if (some := self.strapped[slots]).any():
            tilt = np.minimum(variance[some] / (GRAVITY * _SURPRISE_S) ** 2, TILT_SIGMA_RAD**2)
            self._calibration.drift(self.rows(slots[some], 2)[:, -2:].ravel(), tilt.repeat(2))
