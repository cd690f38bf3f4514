"""Which values a fleet learns, and the prior that its fleet file gives each of them."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.calibration_section import DEFAULTS, INDIVIDUAL, Prior
from lbekf_ros.fleet.sensors import imu
from lbekf_ros.fleet.sensors.geometry import (
    ANCHOR_ERRORS,
    ANCHOR_HEIGHT,
    COMMON_HEIGHT,
    GPS_ANTENNA,
    GROUND_HEIGHT,
    RADIO_ANTENNA,
    SURVEY_FRAME,
)
from lbekf_ros.fleet.sensors.links import Range, RangeDifference
from lbekf_ros.fleet.sensors.own_pose import Gps, Heading, Height

RECEIVER_ERRORS = Gps.slow_errors
LASTING_LINKS = (Range.name, RangeDifference.name)  # the kinds whose legs' errors may be states
OF_RANGES = tuple(Range.quantities)
DELAYS = tuple(name for name in DEFAULTS if name.endswith("_delay_s"))
# What every robot has, in the order in which a growing fleet keeps them.
_OF_EVERY_ROBOT = (
    "radio_offset_m",
    "distance_scale",
    "turn_scale",
    "gyro_bias_rad_s",
    "odometry_delay_s",
)
_OMITTED_HEIGHTS = (ANCHOR_HEIGHT, COMMON_HEIGHT)
_TOLD_BY_RANGES = (*OF_RANGES, *RADIO_ANTENNA, *_OMITTED_HEIGHTS, GROUND_HEIGHT, *SURVEY_FRAME)
_RESERVED_SHARE = 0.1  # of `max_parameters`, for the fleet's own values, receivers and compasses
_COARSE_RANGE_M, _COARSE_ODOMETRY = 1.0, 0.2  # sigmas; the second in metres over one second
MEASURED_ARM_M = 0.03  # the sigma of an antenna's place that the fleet file or TF gives


def worth_learning(fleet: Fleet) -> list[str]:
    """The quantities that this fleet learns, wherever their sigma is not zero."""
    roster, model = fleet.roster, MODELS[fleet.model]
    if not fleet.filter.learn:  # An IMU is of no use without its biases.
        return [*imu.ACCELEROMETER_BIAS, *imu.GYRO_BIAS]
    names = [name for name in DEFAULTS if name not in (*INDIVIDUAL, *SURVEY_FRAME, COMMON_HEIGHT)]
    names += ANCHOR_ERRORS[: model.dimension] + imu.CALIBRATION
    # A border costs the fleet's size times its width squared, so it must stay narrow at scale.
    expected = ~roster.optional  # spares get parameters while there is room
    room = fleet.filter.max_parameters * (1 - _RESERVED_SHARE)
    driven = (expected & (roster.motion == "odometry")).sum()
    if 3 * expected.sum() <= room:
        names += [*RECEIVER_ERRORS, Heading.offset, Height.offset]
        for name in _OF_EVERY_ROBOT:
            if YAW in model or name not in ("turn_scale", "gyro_bias_rad_s"):
                room -= expected.sum() if name == "radio_offset_m" else driven
                names += [name] * bool(room >= 0)
    if fleet.has_link_states:
        is_planar, heights = model.dimension == 2, roster.start[roster.is_anchor, 2]
        names += SURVEY_FRAME + _OMITTED_HEIGHTS * bool(is_planar and roster.lacks_height.any())
        geometry = [*RADIO_ANTENNA, *GPS_ANTENNA] * (YAW in model)
        geometry += [GROUND_HEIGHT] * bool(is_planar and heights.any())
        names += geometry * bool(room >= len(geometry) * driven)
    # Against coarse sensors the usual errors do not matter, and their estimates are biased by more:
    # the ranges' by which pairs happen to be in reach, and the others' by odometry's own noise.
    coarse = _TOLD_BY_RANGES * (fleet.sensors.range.sigma > _COARSE_RANGE_M)
    if min(own.odometry.sigma_m_per_root_s for own in fleet.own_sensors[:-1]) > _COARSE_ODOMETRY:
        coarse += ("distance_scale", *DELAYS)
    return [name for name in names if name not in coarse or getattr(fleet.calibration, name).sigma]


def has_known_tracks(fleet: Fleet) -> bool:
    """Whether there are precise ranges along odometry. Only those show an anchor's small errors."""
    driven = (fleet.roster.motion == "odometry").any()
    return bool(fleet.has_link_states and driven and fleet.sensors.range.sigma <= _COARSE_RANGE_M)


def declared_priors(fleet: Fleet, name: str) -> Floats:
    """Each owner's value and sigma, (K, 2). A sigma that is left to the readings is NaN."""
    roster, section = fleet.roster, fleet.calibration
    prior = np.tile(np.array(DEFAULTS[name], float), (len(roster.owner), 1))
    prior = prior if name in INDIVIDUAL else prior[:1]
    if name in (*RADIO_ANTENNA, *GPS_ANTENNA):
        arms = roster.arm if name in RADIO_ANTENNA else roster.gps_arm[roster.owner]
        prior[arms[:, :2].any(axis=1), 1] = MEASURED_ARM_M
    if name in (*ANCHOR_ERRORS, ANCHOR_HEIGHT) and not has_known_tracks(fleet):
        prior[:, 1] = np.nan

    def take_over(declared: Prior, owners: slice | Ints) -> None:
        given = np.array(declared, dtype=float)
        prior[owners] = np.where(np.isnan(given), prior[owners], given)

    take_over(getattr(section, name), slice(None))
    for entry in section.each if name in INDIVIDUAL else ():
        if getattr(entry, name) != (None, None):
            owners = roster.select_devices(entry.of)
            if name in ("radio_offset_m", *RADIO_ANTENNA):  # a robot's holds for all its radios
                owners = np.union1d(owners, np.flatnonzero(np.isin(roster.owner, owners)))
            else:
                owners = roster.owner[owners]
            take_over(getattr(entry, name), owners)
    if name == Height.offset:  # a declared height is no sensor, and has no offset
        prior[np.flatnonzero(np.isfinite(roster.height))] = 0.0
    if name in (*ANCHOR_ERRORS, ANCHOR_HEIGHT):
        prior[~roster.is_anchor[roster.owner]] = 0.0
    if name in (*RADIO_ANTENNA, *GPS_ANTENNA, GROUND_HEIGHT):
        # Only odometry says where a robot's origin is. An array's antennas must have been measured.
        prior[((roster.motion != "odometry") | roster.has_array)[roster.owner], 1] = 0.0
        prior[roster.is_station[roster.owner]] = 0.0
    return prior
