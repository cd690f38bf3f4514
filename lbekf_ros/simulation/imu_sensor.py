"""Simulated IMUs: the specific force and the rates along each robot's true trajectory."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.file.sensors_section import ImuSettings
from lbekf_ros.fleet.readings import COLUMNS, Readings
from lbekf_ros.simulation.attitude import GRAVITY, Attitude
from lbekf_ros.simulation.miscalibration import TrueCalibration
from lbekf_ros.simulation.scenario import Scenario
from lbekf_ros.simulation.trajectory import Trajectory
from lbekf_ros.simulation.world_snapshot import WorldSnapshot

_NUDGE_S = 1e-4  # for central differences of the attitude
_LONGEST_BURST_S = 100.0  # After a longer leap of the truth, the older samples are left out.
_UNITS = {"m/s2": 1.0, "g": GRAVITY[2], "rad/s": 1.0, "deg/s": math.pi / 180}


class Imus:
    """The `imu` of every inertial robot that has one. A sample holds the values of one instant."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int | None,
        calibration: TrueCalibration,
        trajectory: Trajectory,
        attitude: Attitude,
    ) -> None:
        self._scenario, self._roster = scenario, scenario.fleet.roster
        self._calibration, self._trajectory, self._attitude = calibration, trajectory, attitude
        self._random, self._faults = scenario.random("imu", seed), scenario.simulation.faults
        self._rate_hz = scenario.simulation.imu_rate_hz
        settings = scenario.fleet.declared(lambda own: _settings(own.imu))
        self._densities, self._ranges, self._units = np.repeat(settings, 3, axis=2).swapaxes(0, 1)
        self._last = np.full((len(self._roster), 6), np.nan)

    def read(self, before: WorldSnapshot | None, now: WorldSnapshot) -> list[Readings]:
        """The samples that are stamped after `before`, up to `now`, oldest first.

        A true sample is delayed, miscalibrated, made noisy and clipped, in that order.
        """
        if before is None or not self._scenario.has_imu.any():
            return []
        true, scenario = self._calibration, self._scenario
        lost = scenario.affected_by(self._faults.imu_gaps, before.time)
        senders = np.flatnonzero(scenario.has_imu & now.sending & ~lost)
        span = max(before.time, now.time - _LONGEST_BURST_S), now.time
        first, last = (math.floor(time * self._rate_hz + 1e-6) for time in span)
        ticks = np.arange(first + 1, last + 1) / self._rate_hz
        times, slots = np.repeat(ticks, len(senders)), np.tile(senders, len(ticks))
        taken = times - true.imu_delay_s[slots]
        known = taken >= self._trajectory.since[slots] + _NUDGE_S
        if not known.any():
            return []
        times, slots = times[known], slots[known]
        samples = self._exact(slots, taken[known])
        samples *= np.hstack([true.accelerometer_scale, true.imu_gyro_scale])[slots]
        samples += np.hstack([true.accelerometer_bias_m_s2, true.imu_gyro_bias_rad_s])[slots]
        sigmas = self._densities[slots] * math.sqrt(self._rate_hz)
        sigmas *= scenario.noise_factors("imu", before.time, slots)
        samples += sigmas * self._random.standard_normal(samples.shape)
        samples = self._faulty(samples, slots, before.time) / self._units[slots]
        columns = dict(zip(COLUMNS["imu"], samples.T))
        return [Readings("imu", now.stamp + (times - now.time), self._roster.ids[slots], columns)]

    def _exact(self, slots: Ints, times: Floats) -> Floats:
        """What perfect IMUs read, (M, 6), at the lever arm r and with the mount C:

        f = (R C)ᵀ (a + R'' r + g),    [Cω]× = Rᵀ R'
        """
        early, body, late = (self._bodies(slots, times + k * _NUDGE_S) for k in (-1, 0, 1))
        arms = self._roster.imu_arm[slots]
        swing = (early.apply(arms) - 2 * body.apply(arms) + late.apply(arms)) / _NUDGE_S**2
        forces = body.inv().apply(self._trajectory.at(slots, times)[1] + swing + GRAVITY)
        rates = (early.inv() * late).as_rotvec() / (2 * _NUDGE_S)
        to_imu = Rotation.from_euler("xyz", self._roster.imu_mount[slots]).inv()
        return np.hstack([to_imu.apply(forces), to_imu.apply(rates)])

    def _bodies(self, slots: Ints, times: Floats) -> Rotation:
        yaws, _ = self._trajectory.at(slots, times)
        angles = np.column_stack([self._attitude.tilts(slots, times), yaws])
        return Rotation.from_euler("xyz", angles)

    def _faulty(self, samples: Floats, slots: Ints, time: float) -> Floats:
        """The samples within their ranges, and with the faults of this time."""
        for fault in self._faults.saturated_imus:
            rows = self._scenario.affected_by([fault], time)[slots]
            samples[rows, COLUMNS["imu"].index(fault.axis)] = np.inf
        samples = np.clip(samples, -self._ranges[slots], self._ranges[slots])
        frozen = self._scenario.affected_by(self._faults.frozen_imus, time)
        stuck = (frozen & ~np.isnan(self._last[:, 0]))[slots]
        samples[stuck] = self._last[slots[stuck]]
        self._last[slots] = samples
        return samples


def _settings(imu: ImuSettings) -> list[tuple[float, float]]:
    """The noise densities, ranges and units of the accelerometer and the gyro."""
    return [
        (imu.sigma_m_s_per_root_s, imu.sigma_rad_per_root_s),
        (imu.max_acceleration_m_s2, imu.max_rate_rad_s),
        (_UNITS[imu.acceleration_unit], _UNITS[imu.rate_unit]),
    ]
