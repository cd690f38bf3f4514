"""Simulated odometry: true steps plus drift, summed up in each robot's own odom frame."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.estimation.motion import turned
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.readings import COLUMNS, Readings
from lbekf_ros.simulation.attitude import Attitude
from lbekf_ros.simulation.miscalibration import TrueCalibration
from lbekf_ros.simulation.pose_history import PoseHistory
from lbekf_ros.simulation.scenario import Scenario
from lbekf_ros.simulation.world_snapshot import WorldSnapshot

_ORIGIN_M = 50.0  # a fresh odom frame lies up to this far from its robot, along each axis


class Odometers:
    """The `odometry` and `twist` of every robot that has them."""

    def __init__(
        self, scenario: Scenario, seed: int | None, calibration: TrueCalibration, attitude: Attitude
    ) -> None:
        self._scenario, self._model, self._roster = scenario, scenario.model, scenario.fleet.roster
        self._random = scenario.random("odometry", seed)
        self._attitude = attitude
        noises = [own.odometry for own in scenario.fleet.own_sensors]
        self._noises = {
            noise: np.flatnonzero(
                np.array([noise == other for other in noises])[self._roster.group]
            )
            for noise in set(noises)
        }  # and the slots that have each
        driven = self._roster.motion == "odometry"
        self._has_pose = driven & scenario.carriers("odometry")
        self._has_twist = driven & scenario.carriers("twist")
        self._states = np.zeros((len(self._roster), self._model.size))
        self._faults, self._calibration = scenario.simulation.faults, calibration
        self._courses = np.zeros_like(self._states)  # of the last motion, as unit steps
        self._courses[:, 0] = 1.0
        # The sum of the steps so far, now and as of each odometer's delay.
        self._summed = self._reported = np.zeros_like(self._states)
        span_s = float(calibration.odometry_delay_s.max())
        self._history = PoseHistory(span_s, self._model.yaw) if span_s else None

    def read(self, before: WorldSnapshot | None, now: WorldSnapshot) -> list[Readings]:
        """Poses at `now`, and the twists that led there from `before`.

        A true step is delayed, miscalibrated, made noisy and added to the pose, in that order.
        """
        readings = []
        stayed = np.zeros_like(now.present) if before is None else before.present & now.present
        if before is None:
            self._delayed(np.zeros_like(self._states), now.time, stayed)
        else:
            steps = self._delayed(self._wheel_steps(before, now), now.time, stayed)
            steps = self._noisy(self._scaled(steps, now.time - before.time), before.time, now.time)
            steps[self._scenario.affected_by(self._faults.frozen_odometry, before.time)] = 0.0
            self._states = self._model.compose(self._states, steps)
            for jump in self._faults.odometry_jumps:
                if before.time < jump.at_s <= now.time:
                    self._states[self._roster.select(jump.robots), : len(jump.by_m)] += jump.by_m
            # A twist holds from its stamp onward, so it is dated at the start of its step.
            senders = self._has_twist & stayed & now.sending
            twists = self._along_arc(steps[senders]) / (now.time - before.time)
            readings.append(self._readings("twist", before.stamp, senders, twists))
        self._draw_odom_frames(now.present & ~stayed)
        senders = self._has_pose & now.sending
        poses = self._readings("odometry", now.stamp, senders, self._states[senders])
        if not self._attitude.is_level:
            taken = now.time - self._calibration.odometry_delay_s[senders]
            roll, pitch = self._attitude.tilts(np.flatnonzero(senders), taken).T
            poses = replace(poses, values={**poses.values, "roll": roll, "pitch": pitch})
        return [*readings, poses]

    def _wheel_steps(self, before: WorldSnapshot, now: WorldSnapshot) -> Floats:
        """The steps that the wheels take, (S, size)."""
        scenario = self._scenario
        steps = self._model.between(scenario.states(before.poses), scenario.states(now.poses))
        for carried in self._faults.carried:
            if before.time < carried.at_s <= now.time:
                steps[self._roster.slot(carried.robot)] = 0.0
        if self._faults.slipping:
            if YAW not in self._model:
                lengths = np.linalg.norm(steps, axis=1, keepdims=True)
                np.divide(steps, lengths, out=self._courses, where=lengths > 0)
            stuck = scenario.affected_by(self._faults.slipping, before.time)
            reach = scenario.simulation.speed_m_s * (now.time - before.time)
            steps[stuck] = reach * self._courses[stuck]
        return steps

    def _delayed(self, steps: Floats, time: float, stayed: Mask) -> Floats:
        """The steps that are reported now, each as late as its odometer is."""
        if self._history is None:
            return steps
        self._summed = self._model.compose(self._summed, steps)
        self._history.add(time, self._summed, ~stayed)
        before = self._reported
        self._reported = self._history.ago(self._calibration.odometry_delay_s)
        return self._model.between(before, self._reported)

    def _scaled(self, steps: Floats, dt: float) -> Floats:
        """The steps with the odometers' scales and biases."""
        true, model = self._calibration, self._model
        if not self._faults.miscalibration:
            return steps
        scaled = steps * true.distance_scale[:, None]
        turns = true.turn_scale * model.heading(steps) + true.gyro_bias_rad_s * dt
        scaled[:, model.yaw] = turns[:, None]
        return model.to_map((scaled - steps) / 2, scaled)  # the new arc's chord

    def _noisy(self, steps: Floats, start: float, end: float) -> Floats:
        dt, yaw, up = end - start, self._model.yaw, slice(2, self._model.dimension)
        distance = np.linalg.norm(steps[:, self._model.position], axis=1, keepdims=True)
        variance = np.empty(steps.shape)
        for noise, slots in self._noises.items():
            by_time, by_way = noise.variances[:2].T[..., None, None]
            variance[slots, :2], variance[slots, up] = by_time * dt + by_way * distance[slots]
            variance[slots, yaw] = noise.sigma_rad_per_root_rad**2 * np.abs(steps[slots, yaw])
            variance[slots, yaw] += noise.sigma_rad_per_root_s**2 * dt
        factors = self._scenario.noise_factors("odometry", start, np.arange(len(steps)))
        return np.asarray(
            steps + factors * np.sqrt(variance) * self._random.standard_normal(steps.shape)
        )

    def _along_arc(self, steps: Floats) -> Floats:
        """The constant twists that make these steps in unit time: the logarithm on SE(2).

        An arc that turns by θ has its chord at θ / 2, and chord / arc = sin(θ / 2) / (θ / 2).
        """
        turns = self._model.heading(steps)
        twists = turned(steps, -turns / 2)
        twists[:, :2] /= np.sinc(turns[:, None] / (2 * np.pi))
        return twists

    def _draw_odom_frames(self, joined: Mask) -> None:
        """Give each robot that has just joined a random pose in its odom frame."""
        scale = self._model.filled(position=_ORIGIN_M, yaw=np.pi)
        shape = (int(joined.sum()), self._model.size)
        self._states[joined] = self._random.uniform(-1, 1, shape) * scale

    def _readings(self, kind: str, stamp: float, senders: Mask, values: Floats) -> Readings:
        names = [COLUMNS[kind][axis] for axis in self._model.axes]
        return Readings(kind, stamp, self._roster.ids[senders], dict(zip(names, values.T.copy())))
