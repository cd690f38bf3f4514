"""The kinds of measurement that the `Localizer` takes, each described in one place.

A kind also has its noise in `file/sensors_section.py` and its delay in
`file/calibration_section.py`, under the same name.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation import measurements
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.motion import Model
from lbekf_ros.fleet.file.sensors_section import Sensors

_TYPICAL_DISTANCE_M = 3.0


class Geometry(Enum):
    """What a reading says of where a robot is. Initialization and fault isolation go by this."""

    DISTANCE = auto()  # how far a peer is, the same from both ends; its batch extends `Ranges`
    PEER = auto()  # anything else about a peer
    FIX = auto()  # the robot's position in the map
    AXIS = auto()  # one number of the robot's own pose, which alone gives no place


def _in_metres(position: Floats, heading: Floats, square: Floats, sensors: Sensors) -> Floats:
    return position


def _signal_variance(position: Floats, heading: Floats, square: Floats, sensors: Sensors) -> Floats:
    """Power is P₁ − 10 n log₁₀ d, so its slope by the distance d is 10 n / (d ln 10)."""
    return np.asarray(position * (10 * sensors.signal.exponent / np.log(10)) ** 2 / square)


@dataclass(frozen=True)
class MeasurementKind:
    """One kind of measurement.

    Attributes:
        columns: the names of its values in `Readings`, tables and CSV logs.
        batch: its measurement model. It is called with the ends, the values and their variances.
        plural, unit: how warnings speak of its readings.
        needs_heading: whether its values depend on the robot's heading. They are then not used
            until that is known, and help to find it.
        width: how many of the `columns`, from the first, a motion model uses; 0 if it cannot.
        value_variance: the variance that its values gain from that of the sensor's position, in
            m², and of its heading, in rad², at a squared distance from the peer. All are (M, 1).
        distance: how far the peer is, as well as one reading's values tell. For the geometry
            `DISTANCE` it must invert the model; otherwise it only scales a variance.
        options: further arguments of `batch`, from the fleet file's `sensors`.
    """

    columns: tuple[str, ...]
    batch: Callable[..., Batch]
    geometry: Geometry
    plural: str
    unit: str = "m"
    needs_heading: bool = False
    width: Callable[[Model], int] = lambda model: 1
    value_variance: Callable[[Floats, Floats, Floats, Sensors], Floats] = _in_metres
    distance: Callable[[Floats, Sensors], Floats] = lambda values, _: np.linalg.norm(values, axis=1)
    options: Callable[[Sensors], dict[str, Any]] = lambda sensors: {}


MEASUREMENTS = {
    "range": MeasurementKind(("range",), measurements.Ranges, Geometry.DISTANCE, "ranges"),
    "bearing": MeasurementKind(
        ("azimuth", "elevation"),
        measurements.Bearings,
        Geometry.PEER,
        "bearings",
        unit="rad",
        needs_heading=True,
        width=lambda model: model.dimension - 1,
        value_variance=lambda position, heading, square, _: position / square + heading,
        distance=lambda values, _: np.full(len(values), _TYPICAL_DISTANCE_M),
    ),
    "signal": MeasurementKind(
        ("power",),  # dBm
        measurements.SignalStrengths,
        Geometry.DISTANCE,
        "signal strengths",
        unit="dB",
        value_variance=_signal_variance,
        distance=lambda values, sensors: sensors.signal.distance(values[:, 0]),
        options=lambda sensors: {
            "power_at_1m": sensors.signal.power_at_1m_dbm,
            "exponent": sensors.signal.exponent,
        },
    ),
    "relative": MeasurementKind(
        ("x", "y", "z"),  # where the robot sees its peer
        measurements.RelativePositions,
        Geometry.PEER,
        "relative positions",
        needs_heading=True,
        width=lambda model: model.dimension,
        value_variance=lambda position, heading, square, _: position + heading * square,
    ),
    "gps": MeasurementKind(
        ("latitude", "longitude", "altitude"),  # degrees and metres, until screening maps them
        measurements.Positions,
        Geometry.FIX,
        "GPS fixes",
        width=lambda model: model.dimension,
    ),
    "position": MeasurementKind(
        ("x", "y", "z"),
        measurements.Positions,
        Geometry.FIX,
        "position fixes",
        width=lambda model: model.dimension,
    ),
    "heading": MeasurementKind(
        ("yaw",),
        measurements.Headings,
        Geometry.AXIS,
        "compass headings",
        unit="rad",
        needs_heading=True,
        width=lambda model: int(model.has_heading),
        value_variance=lambda position, heading, square, _: heading,
    ),
    "height": MeasurementKind(
        ("height",),  # the map's z
        measurements.Heights,
        Geometry.AXIS,
        "heights",
        width=lambda model: int(model.dimension == 3),
    ),
}


def _kinds_of(*geometries: Geometry) -> tuple[str, ...]:
    return tuple(name for name, kind in MEASUREMENTS.items() if kind.geometry in geometries)


MEASUREMENT_KINDS = tuple(MEASUREMENTS)
LINK_KINDS = _kinds_of(Geometry.DISTANCE, Geometry.PEER)  # those that have a peer
DISTANCE_KINDS = _kinds_of(Geometry.DISTANCE)
FIX_KINDS = _kinds_of(Geometry.FIX)
AXIS_KINDS = _kinds_of(Geometry.AXIS)
TURNING_KINDS = tuple(name for name, kind in MEASUREMENTS.items() if kind.needs_heading)
SEEN_PEER_KINDS = tuple(name for name in LINK_KINDS if name in TURNING_KINDS)  # with a direction
