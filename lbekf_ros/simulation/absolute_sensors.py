"""Simulated readings of one agent: position fixes, GPS, headings and heights."""

from collections.abc import Mapping

import numpy as np

from lbekf_ros.arrays import Floats, Ints, wrap
from lbekf_ros.estimation.motion import turned
from lbekf_ros.fleet.geodesy import TangentPlane
from lbekf_ros.fleet.readings import COLUMNS, Readings
from lbekf_ros.simulation.miscalibration import TrueCalibration
from lbekf_ros.simulation.scenario import Scenario
from lbekf_ros.simulation.sensor_errors import Errors
from lbekf_ros.simulation.world_snapshot import WorldSnapshot


class FixSensors:
    """Reads each robot that has such an input. Readings carry the variance of the white noise."""

    def __init__(self, scenario: Scenario, seed: int | None, calibration: TrueCalibration) -> None:
        self._scenario, self._roster = scenario, scenario.fleet.roster
        kinds = ("position", "gps", "heading", "height")
        self._carriers = {k: has for k in kinds if (has := scenario.carriers(k)).any()}
        self._errors = {
            kind: Errors(scenario.fleet.sensors.of(kind), scenario.random(kind, seed))
            for kind in self._carriers
        }
        self._plane = None if scenario.fleet.datum is None else TangentPlane(scenario.fleet.datum)
        self._compass_offsets = calibration.compass_offset_rad[:, None]
        self._faults, shape = scenario.simulation.faults, (len(self._roster), 3)
        random = scenario.random("degraded", seed)
        self._degraded = [
            (fault, fault.sigma_m * random.standard_normal(shape))
            for fault in self._faults.degraded_fixes
        ]
        self._last = {kind: np.full(shape, np.nan) for kind in self._carriers}

    def read(self, scene: WorldSnapshot, earlier: Mapping[str, Floats]) -> list[Readings]:
        """One `Readings` for each kind of fix. The kinds in `earlier` describe those poses."""
        readings = []
        for kind, errors in self._errors.items():
            slots = np.flatnonzero(self._carriers[kind] & scene.heard)
            poses = earlier.get(kind, scene.poses)[slots]
            factors = self._scenario.noise_factors(kind, scene.time, slots)
            variance = np.full(len(slots), self._scenario.fleet.sensors.of(kind).sigma ** 2)
            if kind == "heading":
                yaws = poses[:, 3:] + self._compass_offsets[slots]
                values = wrap(errors.add(yaws, slots, scene.time, factors))
            elif kind == "height":
                values = errors.add(poses[:, 2:3], slots, scene.time, factors)
            else:
                points = self._points(kind, slots, poses, scene.time)
                points = errors.add(points, slots, scene.time, factors)
                self._degrade(slots, points, variance, scene.time)
                covered = self._scenario.site.has_gps(poses)
                slots, points, variance = slots[covered], points[covered], variance[covered]
                values = self._reported(kind, self._repeated(kind, slots, points, scene.time))
            columns = dict(zip(COLUMNS[kind], values.T), variance=variance)
            readings.append(Readings(kind, scene.stamp, self._roster.ids[slots], columns))
        return readings

    def _points(self, kind: str, slots: Ints, poses: Floats, time: float) -> Floats:
        """Where noiseless receivers would say they are, (M, 3)."""
        points = poses[:, :3].copy()
        if kind == "gps":
            points += turned(self._roster.gps_arm[slots], poses[:, 3])
        for spoofed in self._faults.spoofed:
            if spoofed.holds(time):
                drag = np.array([*spoofed.velocity_m_s, 0.0][:3]) * (time - spoofed.start_s)
                points[slots == self._roster.slot(spoofed.robot)] += drag
        return points

    def _degrade(self, slots: Ints, points: Floats, variance: Floats, time: float) -> None:
        """Add the degraded receivers' offsets, and what they admit of them, in place."""
        for fault, offsets in self._degraded:
            rows = self._scenario.suffering([fault], time)[slots]
            points[rows] += offsets[slots[rows]]
            variance[rows] += fault.reported * fault.sigma_m**2

    def _repeated(self, kind: str, slots: Ints, points: Floats, time: float) -> Floats:
        """`points`, but a frozen receiver gives its last fix, if it has had one."""
        last = self._last[kind]
        frozen = self._scenario.suffering(self._faults.frozen_fixes, time) & ~np.isnan(last[:, 0])
        last[slots] = np.where(frozen[slots, None], last[slots], points)
        return last[slots]

    def _reported(self, kind: str, points: Floats) -> Floats:
        if kind == "gps" and self._plane is not None:
            return self._plane.to_fixes(points)
        return points[:, : self._scenario.model.dimension]
