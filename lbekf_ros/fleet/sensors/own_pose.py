"""Measurements of a robot's own pose in the map: fixes, compasses and altimeters."""

import math
from typing import ClassVar

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation import measurements
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.sensors.geometry import GPS_ANTENNA
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.sensors.quantities import Quantity, Slope, Values, either
from lbekf_ros.fleet.sensors.sensor import Sensor


class Fix(Sensor):
    """A position in the map."""

    batch_type = measurements.Positions

    @classmethod
    def width(cls, model: Model) -> int:
        return model.dimension

    def stated_bias(self, variance: Floats, white: Floats, typical: float) -> tuple[Floats, Floats]:
        """What a fix states as its variance, and does not show as white noise, is lasting."""
        own = (variance[:, 0] + variance[:, 1]) / 2
        own *= own != self.noise.sigma**2
        usual = np.full(len(own), typical)
        if self.first_bias > self.noise.bias_sigma**2:  # None was declared: a precise fix sets it.
            usual = np.where(own > 0, np.minimum(9 * own, usual), usual)
        return usual, np.maximum(own - 2 * white, 0.0)


class Gps(Fix):
    """A receiver's fix, which screening has put on the map. Its slow error is a state."""

    name, plural, delay = "gps", "GPS fixes", "gps_delay_s"
    columns = ("latitude", "longitude", "altitude")
    slow_errors = ("gps_east_m", "gps_north_m", "gps_up_m")
    arm_errors = GPS_ANTENNA

    def arms(self, radios: Ints) -> Floats:
        return self.roster.gps_arm.take(radios, axis=0)

    @property
    def first_bias(self) -> float:
        return max(super().first_bias, self._learn * self._sensors.gps.unknown_bias_sigma**2)


class Position(Fix):
    """A fix in the map's own coordinates, as from motion capture."""

    name, columns, plural, delay = "position", ("x", "y", "z"), "position fixes", "position_delay_s"


class Axis(Sensor):
    """One number of the robot's pose. Alone it gives no place."""


class OffsetAxis(Axis):
    """The same, plus the sensor's `offset`."""

    offset: ClassVar[str]

    def corrected(self, value: Floats, radios: Ints, values: Values) -> Floats:
        return value - values(self.offset, radios)

    def slopes(self, rows: Observations, distance: Floats, values: Values) -> list[Slope]:
        return [Slope(self.offset, rows.agent, np.ones(len(rows)))]


def _compass_words(offset: float) -> str:
    degrees = abs(math.degrees(math.remainder(offset, math.tau)))
    return (
        f"its compass reads {degrees:.0f}° too far {either(offset, 'left', 'right')}; "
        "yaw must run counter-clockwise from east"
    )


class Yaw(Axis):
    """A yaw in the map's own coordinates, as a `pose` has one."""

    name, columns, plural, unit = "yaw", ("yaw",), "yaws", "rad"
    needs_heading, delay = True, "position_delay_s"
    batch_type = measurements.Headings

    @classmethod
    def width(cls, model: Model) -> int:
        return int(YAW in model)

    def variance_by_pose(self, position: Floats, yaw: Floats, squared_distance: Floats) -> Floats:
        return yaw


class Heading(OffsetAxis, Yaw):
    """A compass."""

    name, plural = "heading", "compass headings"
    delay, offset = "heading_delay_s", "compass_offset_rad"
    quantities: ClassVar[dict[str, Quantity]] = {offset: Quantity(0.03, 0.1, _compass_words)}


class Height(OffsetAxis):
    """The map's z, as from an altimeter."""

    name, columns, plural = "height", ("height",), "heights"
    delay, offset = "height_delay_s", "height_offset_m"
    batch_type = measurements.Heights
    quantities: ClassVar[dict[str, Quantity]] = {
        offset: Quantity(
            0.3, 0.2, lambda b: f"its height reads {abs(b):.2f} m too {either(b, 'high', 'low')}"
        )
    }

    @classmethod
    def width(cls, model: Model) -> int:
        return int(model.dimension == 3)
