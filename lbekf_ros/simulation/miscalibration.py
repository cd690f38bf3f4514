"""The sensors' true calibration, as `simulation.faults.miscalibration` sets it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.simulation.faults import FLEET_WIDE, PER_ROBOT
from lbekf_ros.simulation.scenario import Scenario


@dataclass(frozen=True)
class TrueCalibration:
    """Named as in the fleet file's `calibration` section. Arrays are over the roster's slots."""

    radio_offset_m: Floats
    distance_scale: Floats
    turn_scale: Floats
    gyro_bias_rad_s: Floats
    compass_offset_rad: Floats
    odometry_delay_s: Floats
    range_scale: float = 1.0
    range_offset_m: float = 0.0
    range_delay_s: float = 0.0
    position_delay_s: float = 0.0
    gps_delay_s: float = 0.0
    heading_delay_s: float = 0.0

    @classmethod
    def of(cls, scenario: Scenario, seed: int | None = None) -> "TrueCalibration":
        """The values of the run with this seed."""
        roster = scenario.fleet.roster
        shares = scenario.random("miscalibration", seed).random((len(PER_ROBOT), len(roster)))
        true: dict[str, Any] = {
            name: np.full(len(roster), 1.0 if name.endswith("_scale") else 0.0)
            for name in PER_ROBOT
        }
        for entry in scenario.simulation.faults.miscalibration:
            for name in FLEET_WIDE:
                if getattr(entry, name) is not None:
                    true[name] = getattr(entry, name)
            for name, share in zip(PER_ROBOT, shares):
                if bounds := getattr(entry, name):
                    slots = roster.select(entry.robots)
                    if name == "radio_offset_m" and not entry.robots:
                        slots = np.arange(len(roster))
                    true[name][slots] = bounds[0] + (bounds[-1] - bounds[0]) * share[slots]
        return cls(**true)

    @property
    def delays(self) -> dict[str, float]:
        """The delay of each kind of measurement that has one."""
        named = (name for name in FLEET_WIDE if name.endswith("_delay_s") and getattr(self, name))
        return {name.removesuffix("_delay_s"): getattr(self, name) for name in named}
