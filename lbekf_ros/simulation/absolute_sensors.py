"""Simulated readings of one agent: position fixes, GPS, headings and heights."""

from collections.abc import Mapping

import numpy as np

from lbekf_ros.arrays import Floats, Ints, wrap
from lbekf_ros.fleet.file.agents_section import padded_xyz
from lbekf_ros.fleet.geodesy import TangentPlane
from lbekf_ros.fleet.readings import COLUMNS, Readings
from lbekf_ros.simulation.attitude import Attitude
from lbekf_ros.simulation.lasting_errors import SharedError
from lbekf_ros.simulation.miscalibration import TrueCalibration
from lbekf_ros.simulation.scenario import Scenario
from lbekf_ros.simulation.sensor_errors import error_models
from lbekf_ros.simulation.world_snapshot import WorldSnapshot


class AbsoluteSensors:
    """Reads each robot that has such an input. Readings carry the variance of the white noise."""

    def __init__(
        self, scenario: Scenario, seed: int | None, calibration: TrueCalibration, attitude: Attitude
    ) -> None:
        self._scenario, self._roster = scenario, scenario.fleet.roster
        self._carriers = scenario.carriers_by_kind(("position", "gps", "heading", "height"))
        self._errors = error_models(scenario, self._carriers, seed)
        self._plane = None if scenario.fleet.datum is None else TangentPlane(scenario.fleet.datum)
        self._compass_offsets = calibration.compass_offset_rad[:, None]
        self._attitude, self._gps_delay_s = attitude, calibration.gps_delay_s
        self._faults, self._shared = scenario.simulation.faults, SharedError(scenario, seed)
        shape = (len(self._roster), 3)
        random = scenario.random("degraded", seed)
        self._degraded = [
            (fault, fault.sigma_m * random.standard_normal(shape))
            for fault in self._faults.degraded_fixes
        ]
        self._last_fixes = {kind: np.full(shape, np.nan) for kind in self._carriers}

    def read(self, world: WorldSnapshot, delayed_poses: Mapping[str, Floats]) -> list[Readings]:
        """One `Readings` for each kind. A kind in `delayed_poses` measures those older poses."""
        readings = []
        for kind, errors in self._errors.items():
            slots = np.flatnonzero(self._carriers[kind] & world.sending)
            poses = delayed_poses.get(kind, world.poses)[slots]
            variance = errors.sigmas(slots) ** 2
            if kind == "heading":
                yaws = poses[:, 3:] + self._compass_offsets[slots]
                values = wrap(errors.add(yaws, slots, world.time, slots))
            elif kind == "height":
                values = errors.add(poses[:, 2:3], slots, world.time, slots)
            else:
                points = self._points(kind, slots, poses, world.time)
                points = errors.add(points, slots, world.time, slots)
                self._degrade(slots, points, variance, world.time)
                if kind == "gps":
                    self._shared.add(points, variance, world.time)
                covered = self._scenario.site.has_gps(poses)
                slots, points, variance = slots[covered], points[covered], variance[covered]
                values = self._reported(kind, self._frozen(kind, slots, points, world.time))
            columns = dict(zip(COLUMNS[kind], values.T), variance=variance)
            readings.append(Readings(kind, world.stamp, self._roster.ids[slots], columns))
        return readings

    def _points(self, kind: str, slots: Ints, poses: Floats, time: float) -> Floats:
        """Where noiseless receivers would say they are, (M, 3)."""
        points = poses[:, :3].copy()
        if kind == "gps":
            arms = self._roster.gps_arm[slots]
            points += self._attitude.in_map(arms, slots, poses[:, 3], time - self._gps_delay_s)
        for spoofed in self._faults.spoofed:
            if spoofed.holds(time):
                drag = np.array(padded_xyz(spoofed.velocity_m_s)) * (time - spoofed.start_s)
                points[slots == self._roster.slot(spoofed.robot)] += drag
        return points

    def _degrade(self, slots: Ints, points: Floats, variance: Floats, time: float) -> None:
        """Add the degraded receivers' offsets, and any variance that they report, in place."""
        for fault, offsets in self._degraded:
            rows = self._scenario.affected_by([fault], time)[slots]
            points[rows] += offsets[slots[rows]]
            if fault.reported:
                variance[rows] += fault.sigma_m**2

    def _frozen(self, kind: str, slots: Ints, points: Floats, time: float) -> Floats:
        """`points`, but a frozen receiver gives its last fix, if it has had one."""
        last = self._last_fixes[kind]
        frozen = self._scenario.affected_by(self._faults.frozen_fixes, time) & ~np.isnan(last[:, 0])
        last[slots] = np.where(frozen[slots, None], last[slots], points)
        return last[slots]

    def _reported(self, kind: str, points: Floats) -> Floats:
        if kind == "gps" and self._plane is not None:
            return self._plane.to_fixes(points)
        return points[:, : self._scenario.model.dimension]
