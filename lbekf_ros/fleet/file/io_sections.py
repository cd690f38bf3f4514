"""The fleet file's sections on where readings come from and where estimates go."""

import math
import re
from dataclasses import dataclass

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.schema import REQUIRED, checking, key, unknown
from lbekf_ros.fleet.kinds import LINK_KINDS, id_columns
from lbekf_ros.fleet.readings import COLUMNS, KINDS, variance_columns

TABLE_TYPE = "sensor_msgs/msg/PointCloud2"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
IMU_TYPE = "sensor_msgs/msg/Imu"
_STANDARD_TYPES = {
    "odometry": ODOMETRY_TYPE,
    "twist": "geometry_msgs/msg/TwistStamped",
    "imu": IMU_TYPE,
    "gps": "sensor_msgs/msg/NavSatFix",
    "position": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "yaw": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "heading": IMU_TYPE,
    "height": "sensor_msgs/msg/Range",
    "start": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "place": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "truth": "geometry_msgs/msg/PoseStamped",
}
_TYPE = re.compile(r"([a-z][a-z0-9_]*)/(?:msg/)?([A-Z][A-Za-z0-9]*)")
UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "rad": 1.0, "deg": math.pi / 180}
_LENGTHS = ("range", "tdoa", "relative", "position", "height", "anchor")
_ANGLES = ("bearing", "heading", "yaw")


def unit_factor(unit: str, column: str) -> float:
    """What a column in this unit is multiplied by to be in SI units."""
    return UNITS[unit] ** 2 if "variance" in column else UNITS[unit]


def check_unit(unit: str | None, kind: str | None) -> None:
    """Refuse a unit of length for angles, or the reverse."""
    if unit is None:
        return
    if kind == "imu":
        raise LbekfError(
            "an IMU has two units: give them as `sensors.imu.acceleration_unit` (m/s2 or g) "
            "and `sensors.imu.rate_unit` (rad/s or deg/s)"
        )
    if unit not in UNITS:
        raise LbekfError(unknown("value", unit, UNITS))
    if kind not in (_ANGLES if unit in ("rad", "deg") else _LENGTHS):
        raise LbekfError(f"the unit {unit} does not apply to {kind or 'mixed'} readings")


@dataclass(frozen=True, kw_only=True)
class Input:
    """A topic, or a pattern of topics, that carries one kind of reading."""

    kind: str = key(REQUIRED, "What the messages hold.", choices=KINDS)
    topic: str = key(
        REQUIRED, "May hold `{robot}` or `{id}`, and for links the radio ids `{from}` and `{to}`."
    )
    type: str | None = key(
        None,
        "The message type. By default the kind's standard one on a robot's own topic, and a "
        "fleet table elsewhere.",
    )
    robots: tuple[str, ...] = key(
        (), "Names or id ranges of the robots that have this input. By default all."
    )
    fields: dict[str, str] = key(
        {},
        "Where a message keeps each column, as paths such as `nodes[].dis`: `agent`, or "
        "`from`, `to` and `minus`; the kind's values; and `variance`.",
    )
    unit: str | None = key(
        None,
        f"Of the values, if not SI: {', '.join(f'`{unit}`' for unit in UNITS)}. "
        "An IMU's units are in `sensors.imu`.",
    )
    stamp: str = key(
        "header",
        "`arrival` ignores the header, for a sender whose clock is not synchronized.",
        choices=("header", "arrival"),
    )
    sequence: str | None = key(
        None,
        "The path of a counter or a time that changes with each new frame, for a driver that "
        "sends a frame more than once.",
    )
    accept_unknown_status: bool = key(
        False,
        "Use GPS fixes whose `status.status` is -2, which a driver that never sets it sends "
        "since Jazzy.",
    )
    reliable: bool | None = key(
        None, "Subscribe reliably. By default only for fleet-wide tables, which are large."
    )

    def __post_init__(self) -> None:
        radio_ids = self.id_columns[:2] if self.kind in LINK_KINDS else ()
        patterns.check("topic", self.topic, ["robot", "id", *radio_ids])
        if self.type is not None and not _TYPE.fullmatch(self.type):
            raise LbekfError(f"type {self.type[:80]!r} is not of the form package/msg/Name")
        object.__setattr__(self, "unit", self.unit and self.unit.lower())
        with checking("unit"):
            check_unit(self.unit, self.kind)
        valid = (*self.id_columns, *self.number_columns)
        object.__setattr__(self, "fields", {k.lower(): v for k, v in self.fields.items()})
        for name in self.fields:
            if name not in valid:
                raise LbekfError(unknown("field", name, valid))

    @property
    def id_columns(self) -> tuple[str, ...]:
        """The columns that say whose reading a row is."""
        return id_columns(self.kind)

    @property
    def number_columns(self) -> tuple[str, ...]:
        """The columns of the values and of their variances."""
        return (*COLUMNS[self.kind], *variance_columns(self.kind))

    @property
    def per_robot(self) -> bool:
        """Whether the topic alone says whose readings these are."""
        one_robot = len(self.robots) == 1 and ".." not in self.robots[0]
        return bool(patterns.placeholders(self.topic)) or one_robot

    @property
    def message_type(self) -> str:
        """The type, as `package/msg/Name`."""
        if self.type is not None:
            return _TYPE.sub(r"\1/msg/\2", self.type)
        return _STANDARD_TYPES.get(self.kind, TABLE_TYPE) if self.per_robot else TABLE_TYPE


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """What the localization node publishes, besides the fleet table and `/diagnostics`."""

    per_robot: bool = key(True, "Whether there are per-robot topics and TF at all.")
    odometry: str = key("/{robot}/odometry/map", "Each robot's `Odometry` in the map frame.")
    fix: str = key("/{robot}/fix/map", "Each robot's `NavSatFix`, once there is a datum.")
    at_odometry_rate: bool = key(
        False, "Publish a pose for every odometry or IMU message, not for every step."
    )
    tf: str = key(
        "shared",
        "`shared`: prefixed frames on `/tf`. `namespaced`: plain frames on `/ROBOT/tf`. Or `none`.",
        choices=("shared", "namespaced", "none"),
    )
    tf_except: tuple[str, ...] = key(
        (),
        "Names or id ranges of robots that get no transforms, such as an inertial one whose "
        "autopilot publishes its own `odom` to `base_link`.",
    )
    on_board: tuple[str, ...] = key(
        (),
        "Names or id ranges of robots that always run a node of their own. A central node never "
        "publishes their poses or transforms, even before it has heard from those nodes.",
    )
    tf_tolerance_s: float = key(0.5, "How far ahead transforms are dated.", low=0, high=60)
    tf_robot_tolerance_s: float = key(
        0.25, "The same for a node on a robot, which sends one for each odometry.", low=0, high=60
    )
    tf_max_speed_m_s: float | None = key(
        None, "How fast a correction may move a robot on TF. By default at once.", low=1e-3
    )
    tf_max_turn_rad_s: float | None = key(None, "How fast it may turn it.", low=1e-3)
    tf_before_heading: bool = key(
        False,
        "Publish a transform for a tracked robot whose heading is still a guess, for as long as "
        "it has ranges or fixes.",
    )
    tf_hold_s: float = key(
        0.0,
        "How long the last transform is repeated while a robot is `ambiguous` or `stale`.",
        low=0,
        high=3600,
    )
    map_frame: str = key("map", "The fleet's common frame.")
    odom_frame: str = key(
        "odom", "With `tf: shared` it is prefixed by `ROBOT/`, unless it holds `{robot}` itself."
    )
    base_frame: str = key("base_link", "Likewise.")

    def __post_init__(self) -> None:
        for what in ("odometry", "fix"):
            patterns.check(what, getattr(self, what), ["robot", "id"])
            if not patterns.placeholders(getattr(self, what)):
                raise LbekfError(f"{what} needs {{robot}} or {{id}}")
        for what in ("odom_frame", "base_frame"):
            patterns.check(what, getattr(self, what), ["robot", "id"], topic=False)

    def frames(self, robot: str, number: int) -> tuple[str, str, str]:
        """A robot's map, odom and base frames.

        On a shared `/tf` every robot's frames must be its own, or they would get two parents.
        """

        def own(frame: str) -> str:
            if self.tf == "namespaced" or patterns.placeholders(frame):
                return patterns.fill(frame, {"robot": robot, "id": number})
            return f"{robot}/{frame}"

        return self.map_frame, own(self.odom_frame), own(self.base_frame)
