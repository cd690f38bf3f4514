"""Measurements between radios: of robots, or of robots and anchors."""

from typing import Any, ClassVar

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, lengths
from lbekf_ros.estimation import measurements
from lbekf_ros.estimation.motion import Model
from lbekf_ros.fleet.columns import group_numbers
from lbekf_ros.fleet.sensors.geometry import (
    ANCHOR_HEIGHT,
    COMMON_HEIGHT,
    GROUND_HEIGHT,
    RADIO_ANTENNA,
    squared_heights,
)
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.sensors.quantities import Quantity, Slope, Values, either
from lbekf_ros.fleet.sensors.sensor import Sensor

PARKED_RENEWAL = 0.02  # how fast a link's bias changes at rest, as a share of how fast in motion
_BIAS_LENGTH_M = 3.0  # of motion, after which a link has a new bias
_REDUNDANT_RANGES = 9  # between two robots in one step
_TYPICAL_DISTANCE_M = 3.0
_SLACK_M = 1.0  # for the offsets of two radios, and the errors of their survey


class Link(Sensor):
    """A reading with two or more ends, each a radio."""

    ends: ClassVar[tuple[str, ...]] = ("from", "to")

    def arms(self, radios: Ints) -> Floats:
        return self.roster.arm.take(radios, axis=0)

    def bias_decay(self, seconds: Floats, metres: Floats, time_s: float) -> Floats:
        return PARKED_RENEWAL * seconds / time_s + metres / _BIAS_LENGTH_M


class Distance(Link):
    """How far a peer is, the same from both ends. Its `distance` inverts its model."""

    legs = (1.0,)

    def ordered(self, radios: Ints) -> Ints:
        first, second = self.roster.owner.take(radios.T)
        return np.where((first > second)[:, None], radios[:, ::-1], radios)

    def options(self, rows: Observations) -> dict[str, Any]:
        return {"height": rows.height} if rows.level.any() else {}


def _long(amount: float) -> str:
    return either(amount, "long", "short")


class Range(Distance):
    """z = s d + b + b₁ + b₂, for the distance d, the fleet's scale and offset, and each radio's."""

    name, columns, plural, delay = "range", ("range",), "ranges", "range_delay_s"
    batch_type = measurements.Ranges
    arm_errors, unmeasured_sigmas = RADIO_ANTENNA, 5.0
    quick_bias = 1.0  # Reflections come and go much faster than the state's error does.
    quantities: ClassVar[dict[str, Quantity]] = {
        "range_scale": Quantity(0.003, 0.01, lambda s: f"all ranges read {abs(s):.1%} {_long(s)}"),
        "range_offset_m": Quantity(
            0.05, 0.1, lambda b: f"all ranges read {abs(b):.2f} m {_long(b)}"
        ),
        # An antenna's delay also changes with the direction to its peer, so it wanders fast.
        "radio_offset_m": Quantity(
            0.2,
            0.1,
            lambda b: f"its radio reads {abs(b):.2f} m {_long(b)}er than most",
            family="radios",
        ),
    }

    @staticmethod
    def scale(values: Values) -> float:
        """The present scale, kept away from zero."""
        return max(float(values("range_scale")), 0.1)

    def corrected(self, value: Floats, radios: Ints, values: Values) -> Floats:
        own = self.roster.range_offset[radios] + values("radio_offset_m", radios)
        offset = own[:, :1] + own[:, 1:] + values("range_offset_m")
        value = (value - offset) / self.scale(values)
        if self.model.dimension == 3 or not self.roster.lacks_height.any():
            return np.asarray(value)
        # The estimate of a square may be negative. No height stands for that.
        squares = squared_heights(self.roster, self.roster.owner[radios[:, 1:]], values)
        return np.where(squares < 0, np.sqrt(np.maximum(value, 0.0) ** 2 + np.abs(squares)), value)

    def slopes(self, rows: Observations, distance: Floats, values: Values) -> list[Slope]:
        slope = np.full(len(rows), 1 / self.scale(values))
        distance, (first, second) = np.hypot(distance, rows.height), rows.slots.T
        slopes = [
            Slope("range_scale", 0, slope * distance),
            Slope("range_offset_m", 0, slope),
            *(Slope("radio_offset_m", radios, slope) for radios in rows.radios.T),
        ]
        if self.model.dimension == 3 or not self.roster.is_anchor.any():
            return slopes
        unknown = self.roster.lacks_height[second]
        by_height = rows.height / (distance + 1e-9) * ~unknown
        # Nearer to an anchor than its unknown height, the tangent would be far too steep.
        by_square = unknown / (2 * np.maximum(distance, _TYPICAL_DISTANCE_M))
        return [
            *slopes,
            Slope(GROUND_HEIGHT, first, -by_height),
            Slope(GROUND_HEIGHT, second, by_height),
            Slope(ANCHOR_HEIGHT, second, by_square),
            Slope(COMMON_HEIGHT, 0, by_square),
        ]

    def distance(self, value: Floats) -> Floats:
        return np.maximum(value[:, 0], 0.0)

    def weights(self, distance: Floats, unaided_variance: Floats) -> Floats | float:
        """A robot without odometry passes a very near peer by its ranges to the farther ones.

        The direction of so short a range is not known, and it would turn the estimate back.
        """
        if 4 * np.sqrt(unaided_variance.max()) <= distance.min():
            return 1.0
        reach = np.minimum(4 * np.sqrt(unaided_variance), np.median(distance) / 4)
        return np.asarray(np.minimum((distance + 1e-3) / (reach + 1e-9), 1.0) ** 8)

    def redundant(self, rows: Observations) -> Mask | None:
        """A body shadows some antennas of an array far more than the rest."""
        if not self.roster.has_array.any():
            return None
        pair = group_numbers(rows.slots)
        redundant: Mask = np.bincount(pair)[pair] >= _REDUNDANT_RANGES
        return redundant if redundant.any() else None

    @property
    def first_bias(self) -> float:
        noise, arrays = self._sensors.range, self.roster.has_array.any()
        unknown = noise.array_bias_sigma if arrays else noise.unknown_bias_sigma
        return max(super().first_bias, self._learn * unknown**2)

    def stream_bias(self, rows: Observations, usual: Floats, power: Floats, mean: Floats) -> Floats:
        """An array's antennas are shadowed unequally, so each goes mostly by its own error."""
        if not (self._learn and self.roster.has_array.any()):
            return usual
        own = np.maximum(usual + 2 * power + 2 * mean[:, 0] ** 2, usual) / 5
        return np.where(rows.any_end(self.roster.has_array), own, usual)


class RangeDifference(Link):
    """z = (d₁ + b₁) − (d₂ + b₂), for each of two peers' distance d and radio's offset b."""

    name, columns, plural, delay = "tdoa", ("difference",), "range differences", "tdoa_delay_s"
    ends, legs = ("from", "to", "minus"), (1.0, -1.0)
    batch_type = measurements.RangeDifferences
    arm_errors, unmeasured_sigmas, quick_bias = RADIO_ANTENNA, 3.0, Range.quick_bias

    def options(self, rows: Observations) -> dict[str, Any]:
        return {"heights": rows.level[:, 1:] - rows.level[:, :1]}

    def impossible(self, rows: Observations, points: Floats) -> tuple[Mask, str] | None:
        level = lengths(points[rows.slots[:, 1]] - points[rows.slots[:, 2]])
        baseline = np.hypot(level, rows.level[:, 1] - rows.level[:, 2])
        too_long = np.abs(rows.value[:, 0]) > baseline + _SLACK_M + 3 * rows.variance[:, 0] ** 0.5
        too_long &= self.roster.is_anchor[rows.slots[:, 1:]].all(axis=1)
        return too_long, "is longer than their distance; if many are, check positions and `unit`"

    def corrected(self, value: Floats, radios: Ints, values: Values) -> Floats:
        own = self.roster.range_offset[radios] + values("radio_offset_m", radios)
        return value - own[:, 1:2] + own[:, 2:]

    def slopes(self, rows: Observations, distance: Floats, values: Values) -> list[Slope]:
        """Differences hardly tell a scale from the robot's place; nor offsets, without odometry."""
        if not (self.roster.motion == "odometry").any():
            return []
        return [
            Slope("radio_offset_m", radios, np.full(len(rows), sign))
            for radios, sign in zip(rows.radios.T[1:], self.legs)
        ]

    @property
    def first_bias(self) -> float:
        return max(super().first_bias, self._learn * self._sensors.tdoa.unknown_bias_sigma**2)


class Bearing(Link):
    """The direction in which a robot sees its peer."""

    name, columns, plural = "bearing", ("azimuth", "elevation"), "bearings"
    unit, needs_heading, delay = "rad", True, "bearing_delay_s"
    batch_type = measurements.Bearings

    @classmethod
    def width(cls, model: Model) -> int:
        return model.dimension - 1

    def distance(self, value: Floats) -> Floats:
        return np.full(len(value), _TYPICAL_DISTANCE_M)

    def variance_by_pose(self, position: Floats, yaw: Floats, squared_distance: Floats) -> Floats:
        return position / squared_distance + yaw


class Signal(Distance):
    """Received power in dBm:  P₁ − 10 n log₁₀ d."""

    name, columns, plural = "signal", ("power",), "signal strengths"
    unit, delay = "dB", "signal_delay_s"
    batch_type = measurements.SignalStrengths

    def options(self, rows: Observations) -> dict[str, Any]:
        signal = self._sensors.signal
        model = {"power_at_1m": signal.power_at_1m_dbm, "exponent": signal.exponent}
        return super().options(rows) | model

    def distance(self, value: Floats) -> Floats:
        return self._sensors.signal.distance(value[:, 0])

    def variance_by_pose(self, position: Floats, yaw: Floats, squared_distance: Floats) -> Floats:
        slope = 10 * self._sensors.signal.exponent / np.log(10)  # by the distance, times it
        return np.asarray(position * slope**2 / squared_distance)


class Relative(Link):
    """Where a robot sees its peer, in its own frame."""

    name, columns, plural = "relative", ("x", "y", "z"), "relative positions"
    needs_heading, delay = True, "relative_delay_s"
    batch_type = measurements.RelativePositions

    @classmethod
    def width(cls, model: Model) -> int:
        return model.dimension

    def variance_by_pose(self, position: Floats, yaw: Floats, squared_distance: Floats) -> Floats:
        return position + yaw * squared_distance
