"""The fleet file's `calibration` section: what is known of the sensors' systematic errors."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.document import Entry
from lbekf_ros.fleet.file.schema import REQUIRED, key, parse


@dataclass(frozen=True, kw_only=True)
class _WrittenPrior:
    value: float | None = key(None, "The best guess.", low=-1e4, high=1e4)
    sigma: float | None = key(None, "Its uncertainty. Zero fixes it.", low=0, high=1e4)


class Prior(NamedTuple):
    """A calibration value and its standard deviation. None leaves either at its default."""

    value: float | None = None
    sigma: float | None = None

    @classmethod
    def from_entry(cls, entry: Entry) -> "Prior":
        """From `{value: 1.1, sigma: 0.01}`."""
        if entry.is_text:
            entry.refuse(f"write {{value: {entry.text()[:20]}}}, and add `sigma: 0` to fix it")
        written = parse(_WrittenPrior, entry)
        return cls(written.value, written.sigma)

    def over(self, default: "Prior") -> "Prior":
        """This prior, with what it leaves out taken from `default`."""
        return Prior(
            default.value if self.value is None else self.value,
            default.sigma if self.sigma is None else self.sigma,
        )


def _check(section: Any) -> None:
    for field in fields(section):
        prior = getattr(section, field.name)
        if not isinstance(prior, Prior) or prior.value is None:
            continue
        # Odometry may run backwards; a range may not.
        size = prior.value if field.name == "range_scale" else abs(prior.value)
        if field.name.endswith("_scale") and not 0.1 <= size <= 10:
            raise LbekfError(f"{field.name} is a ratio from 0.1 to 10, got {prior.value:g}")
        if field.name.endswith("_delay_s") and size > 5:
            raise LbekfError(f"{field.name} must be within 5 seconds, got {prior.value:g}")


@dataclass(frozen=True, kw_only=True)
class _PerDevice:
    radio_offset_m: Prior = key(
        Prior(), "What one radio adds to a range, beyond its `range_offset_m`."
    )
    distance_scale: Prior = key(Prior(), "Odometry's distance over the true distance.")
    turn_scale: Prior = key(Prior(), "Odometry's turn over the true turn.")
    gyro_bias_rad_s: Prior = key(Prior(), "What odometry adds to the turn rate.")
    odometry_delay_s: Prior = key(Prior(), "How much too late odometry is stamped.")
    accelerometer_bias_x_m_s2: Prior = key(Prior(), "What an IMU adds to its own `ax`.")
    accelerometer_bias_y_m_s2: Prior = key(Prior(), "Likewise.")
    accelerometer_bias_z_m_s2: Prior = key(Prior(), "Likewise.")
    gyro_bias_x_rad_s: Prior = key(Prior(), "What an IMU adds to its own `wx`.")
    gyro_bias_y_rad_s: Prior = key(Prior(), "Likewise.")
    gyro_bias_z_rad_s: Prior = key(Prior(), "Likewise.")
    accelerometer_scale: Prior = key(Prior(), "An IMU's specific force over the true one.")
    imu_delay_s: Prior = key(Prior(), "How much too late an IMU's samples are stamped.")
    compass_offset_rad: Prior = key(Prior(), "What the `heading` input adds to the yaw.")
    height_offset_m: Prior = key(Prior(), "What the `height` input adds to the map's z.")
    gps_east_m: Prior = key(Prior(), "A receiver's slow error: its mean, and its own `bias_sigma`.")
    gps_north_m: Prior = key(Prior(), "Likewise.")
    gps_up_m: Prior = key(Prior(), "Likewise.")
    anchor_east_m: Prior = key(Prior(), "How far an anchor stands from its `position`.")
    anchor_north_m: Prior = key(Prior(), "Likewise.")
    anchor_up_m: Prior = key(Prior(), "Likewise, in a 3-D fleet.")
    anchor_height_squared_m2: Prior = key(
        Prior(),
        "What one anchor adds to `common_height_squared_m2`.",
    )
    ground_height_m: Prior = key(
        Prior(),
        "In a planar fleet, the height of the ground under a robot: its mean, and how far it "
        "varies as the robot drives. A sigma of zero says that the floor is level.",
    )
    antenna_forward_m: Prior = key(
        Prior(),
        "How far a radio's antenna is from its `antenna_m`. Where that is off the robot's centre, "
        "it is taken as measured, and the default sigma is 0.03.",
    )
    antenna_left_m: Prior = key(Prior(), "Likewise.")
    gps_antenna_forward_m: Prior = key(Prior(), "Likewise, from `gps_antenna_m`.")
    gps_antenna_left_m: Prior = key(Prior(), "Likewise.")

    def __post_init__(self) -> None:
        _check(self)


@dataclass(frozen=True, kw_only=True)
class DeviceCalibration(_PerDevice):
    """The calibration of some robots, anchors or radios. A later entry overrides an earlier."""

    of: tuple[str, ...] = key(
        REQUIRED, "Names or id ranges of robots or anchors, or radio ids.", length=(1, 100_000)
    )


@dataclass(frozen=True, kw_only=True)
class Calibration(_PerDevice):
    """Where learning starts. Each key takes `{value: V, sigma: S}`, or one of the two, and a sigma
    of zero fixes the value. What belongs to one robot or radio holds here for each of them.
    `lbekf calibrate` writes this section."""

    range_scale: Prior = key(Prior(), "Every range over the true distance.")
    range_offset_m: Prior = key(Prior(), "What is added to every range, whichever radios take it.")
    range_delay_s: Prior = key(Prior(), "How much too late ranges are stamped.")
    tdoa_delay_s: Prior = key(Prior(), "Likewise.")
    bearing_delay_s: Prior = key(Prior(), "Likewise.")
    signal_delay_s: Prior = key(Prior(), "Likewise.")
    relative_delay_s: Prior = key(Prior(), "Likewise.")
    position_delay_s: Prior = key(Prior(), "Likewise.")
    gps_delay_s: Prior = key(Prior(), "Likewise.")
    heading_delay_s: Prior = key(Prior(), "Likewise.")
    height_delay_s: Prior = key(Prior(), "Likewise.")
    common_height_squared_m2: Prior = key(
        Prior(),
        "In a planar fleet, for the anchors whose `position` has no z: the square of their height "
        "over the robots' antennas.",
    )
    survey_east_m: Prior = key(
        Prior(), "How far all anchors together stand from their `position`s. Learned from RTK."
    )
    survey_north_m: Prior = key(Prior(), "Likewise.")
    survey_turn_rad: Prior = key(Prior(), "Likewise, counter-clockwise about their middle.")
    each: tuple[DeviceCalibration, ...] = key((), "Exceptions, for single robots and radios.")


INDIVIDUAL = tuple(field.name for field in fields(_PerDevice))

# Priors for uncalibrated sensors. A receiver's sigma is `sensors.gps.bias_sigma`, unless declared.
DEFAULTS = {
    "range_scale": Prior(1.0, 0.03),
    "range_offset_m": Prior(0.0, 0.5),
    "range_delay_s": Prior(0.0, 0.1),
    "tdoa_delay_s": Prior(0.0, 0.1),
    "bearing_delay_s": Prior(0.0, 0.1),
    "signal_delay_s": Prior(0.0, 0.0),
    "relative_delay_s": Prior(0.0, 0.1),
    "position_delay_s": Prior(0.0, 0.2),
    "gps_delay_s": Prior(0.0, 0.2),
    "heading_delay_s": Prior(0.0, 0.1),
    "height_delay_s": Prior(0.0, 0.1),
    "gps_east_m": Prior(0.0, None),
    "gps_north_m": Prior(0.0, None),
    "gps_up_m": Prior(0.0, None),
    "survey_east_m": Prior(0.0, 0.5),
    "survey_north_m": Prior(0.0, 0.5),
    "survey_turn_rad": Prior(0.0, 0.035),
    "anchor_east_m": Prior(0.0, 0.1),
    "anchor_north_m": Prior(0.0, 0.1),
    "anchor_up_m": Prior(0.0, 0.1),
    "anchor_height_squared_m2": Prior(0.0, 2.0),
    "common_height_squared_m2": Prior(0.0, 8.0),
    "ground_height_m": Prior(0.0, 0.3),
    "antenna_forward_m": Prior(0.0, 0.2),
    "antenna_left_m": Prior(0.0, 0.12),
    "gps_antenna_forward_m": Prior(0.0, 0.3),
    "gps_antenna_left_m": Prior(0.0, 0.12),
    "radio_offset_m": Prior(0.0, 0.15),
    "distance_scale": Prior(1.0, 0.05),
    "turn_scale": Prior(1.0, 0.1),
    "gyro_bias_rad_s": Prior(0.0, 0.003),
    "compass_offset_rad": Prior(0.0, 1.8),
    "height_offset_m": Prior(0.0, 0.2),
    "odometry_delay_s": Prior(0.0, 0.1),
    **{f"accelerometer_bias_{axis}_m_s2": Prior(0.0, 0.2) for axis in "xyz"},
    **{f"gyro_bias_{axis}_rad_s": Prior(0.0, 0.01) for axis in "xyz"},
    "accelerometer_scale": Prior(1.0, 0.03),
    "imu_delay_s": Prior(0.0, 0.1),
}
