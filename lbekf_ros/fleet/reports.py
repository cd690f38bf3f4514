"""The `Localizer`'s results: the estimates, the learned calibration and its health."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.estimation.covariance.interface import Statistics
from lbekf_ros.estimation.motion import turned
from lbekf_ros.fleet.phrases import about

SILENCE = "silence"  # the topic of alarms about a robot or an anchor that is not heard


class Status(IntEnum):
    """How far an agent's estimate can be trusted. Only `TRACKING` and `STALE` have a pose."""

    UNINITIALIZED = 0  # heard, but not found yet
    AMBIGUOUS = 1  # its readings fit several places; the covariance spans them
    TRACKING = 2
    STALE = 3  # silent; the covariance grows


@dataclass(frozen=True)
class Inertial:
    """What an IMU adds to one robot's estimate. Its newest sample was taken at the pose's stamp."""

    rates: Floats  # (3,), about the body's x, y and z axes
    tilt_variance: float  # of roll and of pitch
    # The specific force and the rates along the body's axes are `matrix @ sample + offset`.
    matrix: Floats  # (6, 6)
    offset: Floats  # (6,)


@dataclass(frozen=True)
class Estimates:
    """The N robots that are present, in the fleet file's order. Every number is finite.

    Poses are (x, y, z, yaw) for every model; a planar fleet has z = 0. An unknown yaw has the
    variance of a uniform angle. With a position model, yaw is the odometry's own.
    """

    time: float
    names: list[str]
    ids: Ints
    status: Ints
    stamps: Floats  # (N,), when each pose holds: the time of that robot's newest odometry
    poses: Floats  # (N, 4)
    covariances: Floats  # (N, 4, 4)
    oriented: Mask  # whether yaw is known
    map_from_odom: Floats  # (N, 4), the odom frame's pose in the map; meaningful where `has_odom`
    has_odom: Mask  # whether it has a pose, a yaw and fresh pose odometry
    twists: Floats  # (N, 4): forward, left and up in the level frame at its yaw, and the yaw's rate
    labels: Ints  # each agent's place in the filter's order, or -1
    beacons: Mask  # whether it has position fixes now
    suspects: Mask  # whether those fixes disagree with the ranges
    # (N, 2), roll and pitch, from an IMU, or in pose3d from odometry; otherwise zero
    tilts: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    # While the fleet has a frame of its own, the robot whose odom frame that was. Covariances then
    # say how well each robot is placed among the others.
    reference: str | None = None
    # (N, 4), the newest pose in the robot's own odom frame; meaningful where `has_odometry`
    odometry: Floats = field(default_factory=lambda: np.zeros((0, 4)))
    has_odometry: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))  # fresh poses
    twist_variances: Floats = field(default_factory=lambda: np.zeros((0, 4)))  # (N, 4)
    # (N,), what to add to `stamps` for the robot's own clock, where that is not the fleet's
    clock_offsets: Floats = field(default_factory=lambda: np.zeros(0))
    # By name, the robots that are being carried by their IMUs. Their odom frames are the
    # localizer's own: `odometry` is the sum of their steps, without the corrections.
    inertial: dict[str, Inertial] = field(default_factory=dict)
    # (N,), for how long it has had no link to anyone and no fix
    unaided_s: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def own_frame(self) -> bool:
        """Whether the poses are in a frame of the fleet's own, and not in the map."""
        return self.reference is not None

    @property
    def located(self) -> Mask:
        """Which agents have a pose that may be used."""
        return self.status >= Status.TRACKING


def odom_frames(in_map: Floats, in_odom: Floats) -> Floats:
    """The poses of odom frames in the map, from robots' poses in both. All are (N, 4)."""
    yaw = wrap(in_map[:, 3] - in_odom[:, 3])
    frames = in_map - turned(in_odom, yaw)
    frames[:, 3] = yaw
    return frames


@dataclass(frozen=True)
class Learned:
    """One calibration value, in the terms of the fleet file's `calibration` section."""

    quantity: str  # its key there, such as `turn_scale`
    of: str  # the robot, anchor or radio; empty if the whole fleet shares it
    value: float
    sigma: float
    declared: float  # where learning started
    declared_sigma: float

    @property
    def determined(self) -> bool:
        """Whether the readings have at least halved its uncertainty."""
        return self.sigma <= self.declared_sigma / 2


@dataclass(frozen=True)
class Alarm:
    """Readings that are missing now, or are all refused. It ends when they are back."""

    topic: str  # `SILENCE`, or the kind of reading. A robot has one alarm on each, at most.
    names: tuple[str, ...]  # the robots or anchors; none if it is about nobody in particular
    fault: str
    remedy: str
    over: str  # what to say at its end
    # By name, or under "" if it has none: how many seconds ago the fault began, and last showed.
    ago_s: Mapping[str, tuple[float, float]] = field(default_factory=dict, compare=False)
    is_refusal: bool = False  # whether the readings still come

    @property
    def text(self) -> str:
        """The warning."""
        return about(self.names, f"{self.fault}; {self.remedy}")


@dataclass(frozen=True)
class Overview:
    """N robots and anchors, in the roster's order. A number that is not known is NaN."""

    names: list[str]
    is_anchor: Mask
    states: list[str]  # a `Status` in lower case, `silent` or `unheard`; or `in use` or `idle`
    sigma_m: Floats  # along the longest axis of its ellipse
    heard_s: Floats  # how long ago
    rates_hz: dict[str, Floats]  # by kind; a link's readings count at both ends
    links: Ints  # peers
    suspect_links: Ints
    advice: dict[str, list[str]]  # by name, for those in trouble


@dataclass(frozen=True)
class Health:
    """A summary for operators. Counts run from the start."""

    steps: int
    merged_steps: int  # periods that passed without a step of their own
    step_time_s: float  # a running mean
    statistics: Statistics
    agents: dict[str, int]  # by status
    received: dict[str, int]  # by kind
    refused: dict[str, int]  # by cause
    suspect_links: list[tuple[str, str]] = field(default_factory=list)
    suspect_beacons: list[str] = field(default_factory=list)
    clock_offsets: dict[str, float] = field(default_factory=dict)  # stamp minus arrival, seconds
    unpinned: list[str] = field(default_factory=list)  # whose position is not observable
    relative_only: bool = False  # no beacon or anchor has been heard lately
    warnings: list[str] = field(default_factory=list)  # what is wrong now, in words
    findings: list[str] = field(default_factory=list)  # those warnings that are about sensors
    calibration: list[Learned] = field(default_factory=list)
    # The keys of the fleet file's `sensors` that are larger than declared: {"range": {"sigma": 1}}.
    noise: dict[str, dict[str, float]] = field(default_factory=dict)
    ambiguous: dict[str, str] = field(default_factory=dict)  # by robot, the reason
    uncertain: list[str] = field(default_factory=list)  # ellipses beyond `filter.warn_sigma_m`
    reference: str | None = None  # as in `Estimates`
    unplaced: dict[str, str] = field(default_factory=dict)  # by anchor or static robot, the reason
    alarms: list[Alarm] = field(default_factory=list)  # Their texts are among the warnings.
    left: list[str] = field(default_factory=list)  # optional robots that have come and gone
    bad_inputs: list[str] = field(default_factory=list)  # the warnings about an input as a whole
