"""The `simulation.faults` section: what goes wrong, for whom and when."""

from dataclasses import dataclass
from typing import Any

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.schema import REQUIRED, key
from lbekf_ros.fleet.kinds import LINK_KINDS
from lbekf_ros.fleet.readings import COLUMNS

_MEASUREMENTS = (*LINK_KINDS, "position", "gps", "heading")
FLEET_WIDE = (
    "range_scale",
    "range_offset_m",
    "range_delay_s",
    "tdoa_delay_s",
    "position_delay_s",
    "gps_delay_s",
    "heading_delay_s",
)
PER_ROBOT = (
    "radio_offset_m",
    "distance_scale",
    "turn_scale",
    "gyro_bias_rad_s",
    "compass_offset_rad",
    "odometry_delay_s",
)
PER_IMU_AXIS = (
    "accelerometer_bias_m_s2",
    "accelerometer_scale",
    "imu_gyro_bias_rad_s",
    "imu_gyro_scale",
)
PER_IMU = (*PER_IMU_AXIS, "imu_delay_s")


@dataclass(frozen=True, kw_only=True)
class Span:
    """A stretch of time, counted from the start of the simulation."""

    start_s: float = key(0.0, "When it begins.", low=0)
    end_s: float | None = key(None, "When it ends. By default never.", low=0)

    def __post_init__(self) -> None:
        if self.end_s is not None and self.end_s <= self.start_s:
            raise LbekfError("end_s must come after start_s")

    def holds(self, time: float) -> bool:
        """Whether `time` lies in the span."""
        return self.start_s <= time and (self.end_s is None or time < self.end_s)


@dataclass(frozen=True, kw_only=True)
class BlockedRanges(Span):
    """Ranges that took a longer way than the line of sight."""

    share: float = key(
        REQUIRED, "Of all ranges and legs of `tdoa`, drawn anew each step.", low=0, high=1
    )
    excess_m: tuple[float, ...] = key(
        (1.0, 5.0), "The least and the most that is added.", low=-1e4, high=1e4, length=(2, 2)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.excess_m[0] > self.excess_m[1]:
            raise LbekfError("excess_m must give the least first")


@dataclass(frozen=True, kw_only=True)
class BiasedLink(Span):
    """One link whose ranges are all off by the same length."""

    between: tuple[str, ...] = key(REQUIRED, "Its two ends, by name or id.", length=(2, 2))
    bias_m: float = key(REQUIRED, "What is added to each range.", low=-1e4, high=1e4)


@dataclass(frozen=True, kw_only=True)
class SpoofedBeacon(Span):
    """A robot whose fixes are dragged away from it. They snap back when the span ends."""

    robot: str = key(REQUIRED, "By name or id.")
    velocity_m_s: tuple[float, ...] = key(
        REQUIRED, "Of the drag: east, north and perhaps up.", low=-1e3, high=1e3, length=(2, 3)
    )


@dataclass(frozen=True, kw_only=True)
class RobotFault(Span):
    """A fault that some robots have for a while."""

    robots: tuple[str, ...] = key(REQUIRED, "Names or id ranges.", length=(1, 100_000))


@dataclass(frozen=True, kw_only=True)
class SilentRobots(RobotFault):
    """Robots that drive on, but send nothing and answer no radio."""


@dataclass(frozen=True, kw_only=True)
class SaturatedImu(RobotFault):
    """An IMU with one axis at the top of the range that `sensors.imu` declares."""

    axis: str = key("az", "Which.", choices=COLUMNS["imu"])


@dataclass(frozen=True, kw_only=True)
class CarriedRobot:
    """A robot that is picked up and put down elsewhere. Its odometry or IMU notices nothing."""

    robot: str = key(REQUIRED, "By name or id.")
    at_s: float = key(REQUIRED, "When.", low=1e-3)
    to_m: tuple[float, ...] = key(REQUIRED, "Where it is put down.", length=(2, 3))


@dataclass(frozen=True, kw_only=True)
class Delivery(Span):
    """A network that delays, repeats and reorders readings. Their stamps stay true."""

    late_share: float = key(0.0, "Of readings that come late.", low=0, high=1)
    delay_s: float = key(0.3, "The longest delay. Each is drawn evenly up to it.", low=0, high=600)
    backlog_s: float = key(0.0, "A delay of all readings, as in a queue.", low=0, high=600)
    duplicated_share: float = key(0.0, "Of readings that come twice.", low=0, high=1)
    shuffled: bool = key(False, "Whether the rows of one step come in random order.")
    kinds: tuple[str, ...] = key(
        _MEASUREMENTS,
        "The kinds of reading that suffer.",
        choices=(*_MEASUREMENTS, "odometry", "twist", "imu"),
    )


@dataclass(frozen=True, kw_only=True)
class Churn(Span):
    """Robots leave, and as many join, each with a fresh odom frame.

    Those who have been away longest join first, beginning with the `optional` robots.
    """

    every_s: float = key(REQUIRED, "Time between changes.", low=1e-3)
    count: int = key(1, "How many leave each time.", low=1)
    robots: tuple[str, ...] = key((), "Names or id ranges of those who take part. By default all.")


def _drawn(doc: str, low: float, high: float) -> Any:
    return key(None, doc, low=low, high=high, length=(1, 2))


@dataclass(frozen=True, kw_only=True)
class Miscalibration:
    """Steady errors, in the terms of the `calibration` section, which the simulator never reads.

    What belongs to one robot is a number, or `[least, most]` to draw evenly for each from the seed.
    A later entry overrides an earlier.
    """

    robots: tuple[str, ...] = key(
        (), "Names or id ranges. By default all, and for `radio_offset_m` the anchors too."
    )
    radio_offset_m: tuple[float, ...] | None = _drawn("What one radio adds to a range.", -100, 100)
    distance_scale: tuple[float, ...] | None = _drawn("Odometry's distance over the true.", -10, 10)
    turn_scale: tuple[float, ...] | None = _drawn("Likewise for turns. Negative mirrors.", -10, 10)
    gyro_bias_rad_s: tuple[float, ...] | None = _drawn("Added to the turn rate.", -10, 10)
    compass_offset_rad: tuple[float, ...] | None = _drawn("Added to each `heading`.", -7, 7)
    odometry_delay_s: tuple[float, ...] | None = _drawn("How much too late it is stamped.", 0, 5)
    accelerometer_bias_m_s2: tuple[float, ...] | None = _drawn("Drawn for each axis.", -20, 20)
    accelerometer_scale: tuple[float, ...] | None = _drawn("Likewise.", -10, 10)
    imu_gyro_bias_rad_s: tuple[float, ...] | None = _drawn("Likewise.", -10, 10)
    imu_gyro_scale: tuple[float, ...] | None = _drawn("Likewise.", -10, 10)
    imu_delay_s: tuple[float, ...] | None = _drawn("How much too late an IMU is stamped.", 0, 5)
    range_scale: float | None = key(
        None,
        "Every range over the distance. From here on, keys take no `robots`.",
        low=0.1,
        high=10,
    )
    range_offset_m: float | None = key(None, "Added to every range.", low=-100, high=100)
    range_delay_s: float | None = key(None, "How much too late ranges are stamped.", low=0, high=5)
    tdoa_delay_s: float | None = key(None, "Likewise.", low=0, high=5)
    position_delay_s: float | None = key(None, "Likewise.", low=0, high=5)
    gps_delay_s: float | None = key(None, "Likewise.", low=0, high=5)
    heading_delay_s: float | None = key(None, "Likewise.", low=0, high=5)

    def __post_init__(self) -> None:
        for name in (*PER_ROBOT, *PER_IMU):
            if (bounds := getattr(self, name)) and bounds[0] > bounds[-1]:
                raise LbekfError(f"{name} must give the least first")
        for name in FLEET_WIDE:
            if self.robots and getattr(self, name) is not None:
                raise LbekfError(f"{name} is the whole fleet's: put it in an entry without robots")


@dataclass(frozen=True, kw_only=True)
class OdometryJump:
    """The pose in the odom frame leaps, and goes on from there. Twists show nothing."""

    robots: tuple[str, ...] = key(REQUIRED, "Names or id ranges.", length=(1, 100_000))
    at_s: float = key(REQUIRED, "When.", low=1e-3)
    by_m: tuple[float, ...] = key(
        REQUIRED, "Along the odom frame's x, and perhaps y and z.", length=(1, 3)
    )


@dataclass(frozen=True, kw_only=True)
class DegradedFixes(RobotFault):
    """Fixes with a steady offset, as in RTK float or under multipath."""

    sigma_m: float = key(REQUIRED, "Of the offset, drawn once for each robot.", low=0, high=1e4)
    reported: bool = key(True, "Whether the fixes' variance grows by `sigma_m` squared.")


@dataclass(frozen=True, kw_only=True)
class NoisySensors(Span):
    """Errors, white and slow, that are larger than `sensors` says. Variances stay as declared."""

    kind: str = key(
        REQUIRED, "`odometry` covers twists.", choices=(*_MEASUREMENTS, "odometry", "imu")
    )
    factor: float = key(REQUIRED, "On each sigma.", low=0, high=1e4)
    robots: tuple[str, ...] = key((), "By default all. A link suffers if either end does.")


@dataclass(frozen=True, kw_only=True)
class MovedAnchor(Span):
    """An anchor that is not where it was surveyed. Two of these swap a pair."""

    anchor: str = key(REQUIRED, "By name or id.")
    to_m: tuple[float, ...] = key(
        REQUIRED, "Where it stands. `[x, y]` keeps its height.", length=(2, 3)
    )


@dataclass(frozen=True, kw_only=True)
class Multipath:
    """An error of each range that depends smoothly on where its two ends are, as among racks."""

    sigma_m: float = key(REQUIRED, "Its size.", low=0, high=100)
    length_m: float = key(1.0, "How far either end must move to change it.", low=0.01, high=1e4)


@dataclass(frozen=True, kw_only=True)
class SlowError:
    """An error that changes slowly with time."""

    sigma_m: float = key(REQUIRED, "Its size.", low=0, high=1e4)
    time_s: float = key(30.0, "Its time constant.", low=1e-3, high=1e6)


@dataclass(frozen=True, kw_only=True)
class MisnamedRadio:
    """A robot whose radio has another's id. Two of these swap a pair."""

    robot: str = key(REQUIRED, "By name or id.")
    called: str = key(REQUIRED, "The robot or anchor whose id its ranges and signals carry.")


@dataclass(frozen=True, kw_only=True)
class Faults:
    """Faults to inject. They draw their own random numbers, so the rest of a run is unchanged."""

    blocked: BlockedRanges | None = key(None, "Ranges that are too long.")
    biased_links: tuple[BiasedLink, ...] = key((), "Links with a steady error.")
    spoofed: tuple[SpoofedBeacon, ...] = key((), "Beacons whose fixes are dragged away.")
    silent: tuple[SilentRobots, ...] = key((), "Robots that fall silent.")
    carried: tuple[CarriedRobot, ...] = key((), "Robots that are moved by hand.")
    delivery: Delivery | None = key(None, "Late, repeated and shuffled readings.")
    churn: Churn | None = key(None, "Robots that leave and join.")
    miscalibration: tuple[Miscalibration, ...] = key((), "Offsets, scales and delays.")
    slipping: tuple[RobotFault, ...] = key(
        (), "Robots that stand still, while their odometry drives straight on at `speed_m_s`."
    )
    frozen_odometry: tuple[RobotFault, ...] = key((), "Robots that move while it stands still.")
    odometry_jumps: tuple[OdometryJump, ...] = key((), "Odometry that leaps.")
    saturated_imus: tuple[SaturatedImu, ...] = key((), "IMUs at the end of their range.")
    frozen_imus: tuple[RobotFault, ...] = key((), "IMUs that repeat their last sample.")
    imu_gaps: tuple[RobotFault, ...] = key((), "IMUs whose samples are lost.")
    frozen_fixes: tuple[RobotFault, ...] = key((), "Receivers that repeat their last fix.")
    degraded_fixes: tuple[DegradedFixes, ...] = key((), "Receivers with a steady offset.")
    noisy: tuple[NoisySensors, ...] = key((), "Sensors that are noisier than declared.")
    moved_anchors: tuple[MovedAnchor, ...] = key((), "Anchors that stand elsewhere.")
    offline: tuple[RobotFault, ...] = key(
        (), "Robots that drive on and send nothing, while their peers still range to them."
    )
    misnamed_radios: tuple[MisnamedRadio, ...] = key((), "Radios with the wrong id.")
    multipath: Multipath | None = key(None, "Range errors that depend on the place.")
    antenna_pattern_m: float = key(
        0.0,
        "Each end adds this to a range, times the cosine of the angle between its peer and a "
        "direction on its body, which is drawn for each radio.",
        low=0,
        high=10,
    )
    slope: tuple[float, ...] = key(
        (0.0, 0.0),
        "In a planar fleet, how far the ground rises with each metre east and north of the site's "
        "middle. It changes the robots' ranges.",
        low=-1,
        high=1,
        length=(2, 2),
    )
    warm_up: SlowError | None = key(
        None, "Each radio's offset drifts from zero to a value that is drawn for it."
    )
    shared_gps_error: SlowError | None = key(
        None, "An error that all receivers share. Their variance states it."
    )
