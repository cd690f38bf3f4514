"""The sensors' true calibration, as `simulation.faults.miscalibration` sets it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.simulation.faults import FLEET_WIDE, PER_IMU_AXIS, PER_ROBOT
from lbekf_ros.simulation.scenario import Scenario


@dataclass(frozen=True)
class TrueCalibration:
    """Named as in the fleet file's `calibration` section. Arrays are over the roster's slots."""

    radio_offset_m: Floats  # but this one is by device
    distance_scale: Floats
    turn_scale: Floats
    gyro_bias_rad_s: Floats
    compass_offset_rad: Floats
    odometry_delay_s: Floats
    accelerometer_bias_m_s2: Floats  # these four are (S, 3), along the IMU's axes
    accelerometer_scale: Floats
    imu_gyro_bias_rad_s: Floats
    imu_gyro_scale: Floats
    imu_delay_s: Floats
    range_scale: float = 1.0
    range_offset_m: float = 0.0
    range_delay_s: float = 0.0
    tdoa_delay_s: float = 0.0
    position_delay_s: float = 0.0
    gps_delay_s: float = 0.0
    heading_delay_s: float = 0.0

    @classmethod
    def of(cls, scenario: Scenario, seed: int | None = None) -> "TrueCalibration":
        """The values of the run with this seed."""
        roster = scenario.fleet.roster
        random = scenario.random("miscalibration", seed)
        shares = dict(zip(PER_ROBOT, random.random((len(PER_ROBOT), len(roster)))))
        of_radios = random.random(len(scenario.fleet.radios))
        shares["radio_offset_m"] = np.append(shares["radio_offset_m"], of_radios)
        shares |= zip(PER_IMU_AXIS, random.random((len(PER_IMU_AXIS), len(roster), 3)))
        shares["imu_delay_s"] = random.random(len(roster))
        true: dict[str, Any] = {
            name: np.full(share.shape, 1.0 if name.endswith("_scale") else 0.0)
            for name, share in shares.items()
        }
        for entry in scenario.simulation.faults.miscalibration:
            for name in FLEET_WIDE:
                if getattr(entry, name) is not None:
                    true[name] = getattr(entry, name)
            for name, share in shares.items():
                if bounds := getattr(entry, name):
                    rows = roster.select(entry.robots)
                    if name == "radio_offset_m":
                        rows = np.flatnonzero(np.isin(roster.owner, rows) | (not entry.robots))
                    true[name][rows] = bounds[0] + (bounds[-1] - bounds[0]) * share[rows]
        return cls(**true)

    @property
    def delays(self) -> dict[str, float]:
        """The delay of each kind of measurement that has one."""
        named = (name for name in FLEET_WIDE if name.endswith("_delay_s") and getattr(self, name))
        return {name.removesuffix("_delay_s"): getattr(self, name) for name in named}

    @property
    def longest_delay_s(self) -> float:
        """Of any sensor."""
        own = self.odometry_delay_s.max(), self.imu_delay_s.max()
        return float(max(*own, *self.delays.values()))
