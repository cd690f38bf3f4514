"""What each topic carries, gathered from its live or recorded messages in bounded memory."""

import contextlib
import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.agents_section import MOST_AGENTS
from lbekf_ros.fleet.file.io_sections import TABLE_TYPE, Input, Outputs
from lbekf_ros.fleet.kinds import LINK_KINDS, id_columns
from lbekf_ros.fleet.readings import COLUMNS
from lbekf_ros.messages.adapters import Decoder
from lbekf_ros.messages.field_paths import FieldPath, read_columns
from lbekf_ros.messages.frames import frame_of
from lbekf_ros.messages.standard_readers import STATUS_UNKNOWN
from lbekf_ros.messages.static_transforms import namespace_of
from lbekf_ros.messages.tables import decode_table
from lbekf_ros.offline.init.imu_samples import ImuSamples
from lbekf_ros.offline.init.range_fields import RangeFields, leaves, range_fields
from lbekf_ros.offline.init.range_units import RangeSample
from lbekf_ros.offline.logs.csv.shapes.column_names import KIND_BY_COLUMN
from lbekf_ros.offline.logs.vocabulary import OBSTACLE, RANGE, TRUTH, vocabulary, words

IMU_TYPE = "sensor_msgs/msg/Imu"
RANGE_TYPE = "sensor_msgs/msg/Range"
TRANSFORM_TYPE = "geometry_msgs/msg/TransformStamped"

# A `pose` is never made an input: it could be a fix, a goal or some filter's estimate.
_KINDS = {
    "nav_msgs/msg/Odometry": "odometry",
    "sensor_msgs/msg/NavSatFix": "gps",
    IMU_TYPE: "imu",
    RANGE_TYPE: "range",
    TRANSFORM_TYPE: "pose",
    **{
        f"geometry_msgs/msg/{name}": "twist" if "Twist" in name else "pose"
        for name in vocabulary(
            "Twist TwistStamped TwistWithCovarianceStamped "
            "Pose PoseStamped PoseWithCovarianceStamped PointStamped"
        )
    },
}
_STANDARD_PACKAGES = vocabulary(
    "action_msgs actionlib_msgs diagnostic_msgs dynamic_reconfigure geometry_msgs lifecycle_msgs "
    "nav_msgs rcl_interfaces rosbag2_interfaces rosgraph_msgs sensor_msgs statistics_msgs "
    "std_msgs stereo_msgs tf tf2_msgs trajectory_msgs visualization_msgs"
)
# Words in a fleet table's topic that tell its kind, where its columns do not.
_TABLE_WORDS = ("odom", "truth", "start", "anchor", "relative", "position", "heading")
_IMU_DECODER = Decoder(
    Input(kind="imu", topic="imu", type=IMU_TYPE), parse_fleet("robots: {name: r}")
)
_MOST_LINKS = 100_000  # that are remembered of one topic
_MOST_PATHS = 30
_MOST_ROWS = 1_000_000
_UNREADABLE = 20  # messages, before a topic that gave nothing else is given up


@dataclass
class Topic:
    """What has been seen of one topic.

    Attributes:
        kind: of its readings, or `pose`. None if it has none, or none so far.
        problem: why it cannot be read.
        is_open: whether more messages could tell anything more.
        links: the ids at both ends, where the messages give them; a list's index as an `int`.
        agents: the ids in a table of any other kind.
        places: where the messages say that each peer is; None for one that moves.
        heights: the least and greatest z of its odometry.
        anchor_heights: by id, in a table of anchors.
        paths: of the fields of a vendor's message.
        imus: its IMUs' samples: by id in a table, and otherwise under None.
        frames: those of its messages, each with the radio that measured, or else an empty id.
        transforms: for `/tf_static`, its messages.
        has_orientation: false once an IMU has said that it has none.
        lacks_status: whether its first GPS fix left the status unknown.
    """

    name: str
    type: str
    kind: str | None = None
    problem: str | None = None
    is_open: bool = True
    count: int = 0
    stamped: bool = False
    fields: RangeFields | None = None
    links: set[tuple[str | None, str | int]] = field(default_factory=set)
    agents: set[int] = field(default_factory=set)
    ranges: RangeSample = field(default_factory=RangeSample)
    places: dict[str, tuple[float, ...] | None] = field(default_factory=dict)
    heights: tuple[float, float] = (math.inf, -math.inf)
    anchor_heights: dict[int, float] = field(default_factory=dict)
    paths: list[str] = field(default_factory=list)
    imus: defaultdict[int | None, ImuSamples] = field(
        default_factory=lambda: defaultdict(ImuSamples)
    )
    frames: set[tuple[str, str]] = field(default_factory=set)
    transforms: list[Any] = field(default_factory=list)
    has_orientation: bool = True
    lacks_status: bool = False
    _faults: int = 0
    _senders: set[str] = field(default_factory=set)  # of the message at hand

    def __post_init__(self) -> None:
        own = words(self.name)
        self.kind = _KINDS.get(self.type)
        if self.type.startswith(("std_msgs/msg/Float", "std_msgs/msg/Int", "std_msgs/msg/UInt")):
            self.is_open = bool(own & RANGE)
            self.kind = "range" if self.is_open and "Array" not in self.type else None
        elif self.kind is None and self.type != TABLE_TYPE and not self.is_static:
            vendor = self.type.partition("/")[0] not in _STANDARD_PACKAGES
            self.is_open = vendor and not (own | words(self.type)) & OBSTACLE
        if self.kind in ("odometry", "pose") and own & TRUTH:
            self.kind = "truth"
        if any(patterns.match(output, self.name) for output in (Outputs.odometry, Outputs.fix)):
            self.give_up("the localization node's own output")

    @property
    def is_table(self) -> bool:
        """Whether its type is that of a fleet table."""
        return self.type == TABLE_TYPE

    @property
    def is_static(self) -> bool:
        """Whether it holds static transforms."""
        return namespace_of(self.name) is not None

    def give_up(self, problem: str | None) -> None:
        """Leave the topic out."""
        self.kind, self.problem, self.is_open = None, problem, False

    def add(self, message: Any) -> None:
        """Take a decoded message."""
        try:
            stamp = getattr(getattr(message, "header", None), "stamp", None)
            self.stamped |= bool(getattr(stamp, "sec", 0) or getattr(stamp, "nanosec", 0))
            self._senders.clear()
            if self.is_static:
                self.transforms.append(message)
                self.is_open = len(self.transforms) < _MOST_LINKS
            elif self.is_table:
                self._add_table(message)
            elif self.type == "nav_msgs/msg/Odometry":
                z = message.pose.pose.position.z
                self._add_heights(z, z)
            elif self.type == IMU_TYPE:
                self._add_imu(message)
            elif self.kind == "range" and self.fields is None:
                self._add_single_range(message)
            elif self.kind in (None, "range"):
                self._add_vendor(message)
            else:
                self.is_open = False  # Its type tells all that is needed.
                self.lacks_status = self.kind == "gps" and message.status.status == STATUS_UNKNOWN
            self.count += 1
            frame = frame_of(message)
            if frame and len(self._senders) < 2 and len(self.frames) < _MOST_LINKS:
                self.frames.add((next(iter(self._senders), ""), frame))
        except (LbekfError, AttributeError, TypeError, ValueError) as error:
            self.refuse(str(error))

    def refuse(self, cause: str) -> None:
        """Count a message that could not be read."""
        self._faults += 1
        if not self.count:
            self.problem = cause
            if self._faults >= _UNREADABLE:
                self.give_up(cause)

    def _add_imu(self, message: Any) -> None:
        self.has_orientation = message.orientation_covariance[0] != -1
        with contextlib.suppress(LbekfError):  # One without samples may still be a compass.
            sample = _IMU_DECODER.columns(message)
            self.imus[None].add([sample[name] for name in COLUMNS["imu"]])

    def _add_single_range(self, message: Any) -> None:
        self.ranges.add([message.range if self.type == RANGE_TYPE else message.data])
        if frame := getattr(getattr(message, "header", None), "frame_id", ""):
            self._link(None, frame)

    def _add_vendor(self, message: Any) -> None:
        if self.fields is None:
            values = leaves(message)
            self.paths = list(values)[:_MOST_PATHS]
            self.fields = range_fields(values, words(f"{self.name} {self.type}"))
            if self.fields is None:  # An empty list may yet come to hold ranges.
                self.is_open = None in values.values()
                return
            self.kind = "range"
        fields = self.fields
        paths = {"range": fields.range, "from": fields.sender, "to": fields.peer}
        paths |= dict(zip("xyz", fields.place))
        used = {name: FieldPath(path) for name, path in paths.items() if path}
        columns = read_columns(used, message, _MOST_ROWS)
        columns = {k: v if isinstance(v, list) else [v] for k, v in columns.items()}
        if fields.peer is None:
            columns["to"] = _indices(used["range"].read(message))
        self.ranges.add(columns["range"])
        for row in (dict(zip(columns, values)) for values in zip(*columns.values())):
            if 0 < row["range"] < math.inf:  # Lists of a fixed length are padded with zeros.
                peer = _id(row["to"]) if fields.peer else row["to"]
                self._link(_id(row["from"]) if fields.sender else None, peer)
                if fields.place and len(self.places) < _MOST_LINKS:
                    place = row["x"], row["y"], row["z"]
                    if self.places.setdefault(str(peer), place) != place:
                        self.places[str(peer)] = None

    def _add_table(self, message: Any) -> None:
        columns = {one.name.strip().lower() for one in message.fields}
        if not columns & {"agent", "to"} or "status" in columns or "suspect" in columns:
            self.give_up(None)  # a lidar's cloud, or the node's estimates and links
            return
        by_word = [word for word in _TABLE_WORDS if word in self.name.lower()]
        kinds = [kind for name, kind in KIND_BY_COLUMN.items() if name in columns] + by_word
        if not kinds or (kinds[0] in LINK_KINDS) != ("to" in columns):
            self.give_up("a fleet table, but nothing says of which kind")
            return
        self.kind = kinds[0].replace("odom", "odometry")
        table = decode_table(message, _MOST_ROWS)
        self.ranges.add(table.get("range", ()))
        if "to" in table:
            for end in table.keys() & id_columns(self.kind)[1:]:
                senders = map(_id, table["from"].tolist()) if "from" in table else None
                for peer in table[end].tolist():
                    self._link(next(senders) if senders else None, _id(peer))
        elif len(self.agents) < MOST_AGENTS:
            self.agents.update(int(one) for one in np.unique(table["agent"]) if 0 <= one < 2**31)
            if self.kind == "odometry" and len(z := table.get("z", ())):
                self._add_heights(min(z), max(z))
            if self.kind == "anchor" and "z" in table:
                rows = zip(table["agent"].tolist(), table["z"].tolist())
                self.anchor_heights |= {agent: z for agent, z in rows if agent in self.agents}
            if self.kind == "imu" and table.keys() >= set(COLUMNS["imu"]):
                for agent, *sample in zip(*(table[n].tolist() for n in ("agent", *COLUMNS["imu"]))):
                    if agent in self.agents:
                        self.imus[agent].add(sample)

    def _add_heights(self, lowest: float, highest: float) -> None:
        self.heights = min(self.heights[0], lowest), max(self.heights[1], highest)

    def _link(self, sender: str | None, peer: str | int) -> None:
        self._senders.add(sender or "")
        if len(self.links) < _MOST_LINKS and "" not in (sender, peer):
            self.links.add((sender, peer))


def _id(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def _indices(values: list[Any]) -> list[int]:
    """Each value's index in its innermost list."""
    if values and isinstance(values[0], list):
        return [index for inner in values for index in _indices(inner)]
    return list(range(len(values)))
