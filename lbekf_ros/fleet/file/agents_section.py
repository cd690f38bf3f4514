"""The fleet file's sections on who is there: robots, anchors and their radios."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.document import Entry
from lbekf_ros.fleet.file.schema import REQUIRED, key

MOST_AGENTS = 100_000
LARGEST_ID = 2**31 - 1
FARTHEST_M = 1e7  # from the map's origin
LONGEST_ARM_M = 100.0


class Undeclared(tuple[float, ...]):
    """The zeros of a mount that the fleet file leaves out. Zeros that it gives overrule TF."""


_UNDECLARED = Undeclared((0.0, 0.0, 0.0))


def padded_xyz(point: Sequence[float]) -> tuple[float, ...]:
    """`point` as (x, y, z), with zero for the coordinates that it lacks."""
    return (*point, 0.0, 0.0, 0.0)[:3]


class Ids(tuple[int, ...]):
    """Whole numbers, written as `7`, `1..30` or a list of such."""

    @classmethod
    def from_entry(cls, entry: Entry) -> "Ids":
        """The ids that `entry` lists."""
        ids: list[int] = []
        for item in entry.items():
            found = re.fullmatch(
                r"(\d{1,10})(?:\s*(?:\.\.|-)\s*(\d{1,10}))?", item.text(), re.ASCII
            )
            if not found:
                item.refuse(f"expected an id or a range such as 1..30, got {item.text()[:40]!r}")
            first, last = int(found[1]), int(found[2] or found[1])
            if not first <= last <= LARGEST_ID:
                item.refuse(f"a range must run upwards, to at most {LARGEST_ID}")
            if len(ids) + last - first >= MOST_AGENTS:
                item.refuse(f"more than {MOST_AGENTS} ids")
            ids += range(first, last + 1)
        return cls(ids)


@dataclass(frozen=True, kw_only=True)
class _Group:
    name: str = key(REQUIRED, "A name; for several, a pattern such as `rover{id}` or `r{id:02d}`.")
    ids: Ids | None = key(
        None, "Numbers for fleet tables: `7`, `1..30` or a list. By default the next free one."
    )
    range_offset_m: float = key(
        0.0, "What this radio adds to each range. Both ends' are subtracted.", low=-100, high=100
    )
    height_m: float | None = key(
        None,
        "Its constant z. In a 3-D fleet that is a `height` reading at every step.",
        low=-1e5,
        high=1e5,
    )

    def __post_init__(self) -> None:
        patterns.check("name", self.name, ["id"], topic=False)
        if not 0 < len(self.name) <= 100 or not self.name.isprintable():
            raise LbekfError("name must be 1 to 100 printable characters")
        if self.ids is not None and len(self.ids) > 1 and not patterns.placeholders(self.name):
            raise LbekfError(f"name {self.name!r} needs {{id}}, since it stands for several ids")

    @staticmethod
    def limited(groups: Iterable["_Group"], entries: Sequence[Entry]) -> Iterator["_Group"]:
        """A list's groups as they are parsed, which stops as soon as they have too many ids."""
        count = 0
        for group, entry in zip(groups, entries):
            if (count := count + len(group.ids or [0])) > MOST_AGENTS:
                entry.refuse(f"a fleet has at most {MOST_AGENTS} robots and anchors")
            yield group


@dataclass(frozen=True, kw_only=True)
class Robots(_Group):
    """One robot, or a range of like robots. Each joins when it is first heard."""

    motion: str = key(
        "odometry",
        "`odometry`; `inertial` for a robot with an `imu` input in its place; `free` for a tag "
        "that has neither; `static` for one that never moves.",
        choices=("odometry", "inertial", "free", "static"),
    )
    start: tuple[float, ...] | str | None = key(
        None,
        "`[x, y]` or in 3-D `[x, y, z]`, either with a yaw after it; or `given`, by a `start` "
        "reading or a log's first true pose. By default the robot is found from its readings.",
        low=-FARTHEST_M,
        high=FARTHEST_M,
        choices=("given",),
        length=(2, 4),
    )
    start_sigma_m: float = key(
        0.5, "Uncertainty of the start. Above 10 m the start is only a hint.", low=1e-4, high=1e6
    )
    start_sigma_rad: float = key(0.1, "Uncertainty of the starting yaw.", low=1e-4, high=10)
    antenna_m: tuple[float, ...] = key(
        _UNDECLARED,
        "The ranging sensor's place on the robot: forward, left, up. If it is left out, "
        "[`/tf_static`](frames.md#mounts) may give it.",
        low=-100,
        high=100,
        length=(3, 3),
    )
    gps_antenna_m: tuple[float, ...] = key(
        _UNDECLARED, "The GPS antenna's place, likewise.", low=-100, high=100, length=(3, 3)
    )
    imu_m: tuple[float, ...] = key(
        _UNDECLARED, "The IMU's place, likewise.", low=-100, high=100, length=(3, 3)
    )
    imu_mount_rad: tuple[float, ...] = key(
        _UNDECLARED,
        "The roll, pitch and yaw of the IMU's axes on the robot, as in a URDF's `rpy`. Likewise.",
        low=-7,
        high=7,
        length=(3, 3),
    )
    sensors: Entry | None = key(
        None,
        "Its own noise, laid over the fleet's [`sensors`](#sensors): odometry's drift, `imu`, "
        "`free`, and any other kind's `sigma`. A link has the largest `sigma` given for its ends.",
    )
    uses_anchors: bool = key(True, "Whether its readings of anchors are applied.")
    optional: bool = key(False, "A spare: its silent topics are not reported until it has joined.")


@dataclass(frozen=True, kw_only=True)
class Anchor(_Group):
    """A fixed radio or landmark. One that is not surveyed is estimated, as a static robot is."""

    position: tuple[float, ...] | str | None = key(
        None,
        "`[x, y]` or `[x, y, z]` in the map; or `unknown`, for the robots to find. By default an "
        "`anchor` reading or the log gives it.",
        low=-FARTHEST_M,
        high=FARTHEST_M,
        choices=("unknown",),
        length=(2, 3),
    )
    position_sigma_m: float = key(
        0.0, "How rough that position is. Above zero, the robots survey it.", low=0, high=1e4
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        placed = isinstance(self.position, tuple)
        if placed and self.ids is not None and len(self.ids) > 1:
            raise LbekfError("several anchors cannot share one position")
        if self.position_sigma_m and not placed:
            raise LbekfError("position_sigma_m needs a position, such as [3, 4]")
        if self.height_m is not None and self.is_surveyed:
            raise LbekfError("height_m is for an anchor that is to be surveyed; use [x, y, z]")

    @property
    def is_surveyed(self) -> bool:
        """Whether its position is taken as exact."""
        return self.position != "unknown" and not self.position_sigma_m

    def as_static_robot(self, dimension: int) -> Robots:
        """The static robot by which an anchor that is not surveyed is estimated.

        A planar fleet has no z in its state, so there the anchor's height becomes its antenna's.
        """
        point = self.position if isinstance(self.position, tuple) else ()
        height = self.height_m if self.height_m is not None else padded_xyz(point)[2]
        return Robots(
            name=self.name,
            ids=self.ids,
            range_offset_m=self.range_offset_m,
            height_m=self.height_m if dimension == 3 else None,
            motion="static",
            start=point[:dimension] or None,
            start_sigma_m=self.position_sigma_m or 1.0,
            antenna_m=(0.0, 0.0, height if dimension == 2 else 0.0),
        )


@dataclass(frozen=True, kw_only=True)
class Radio:
    """A radio that its driver knows by an id of its own. One robot may carry several."""

    id: str = key(REQUIRED, "As the driver gives it: `7`, `0x1A2B` or `DW0C3A`.")
    on: str = key(REQUIRED, "The name of the robot or anchor that carries it.")
    antenna_m: tuple[float, ...] | None = key(
        None, "Its place, if not its robot's `antenna_m`.", low=-100, high=100, length=(3, 3)
    )
    range_offset_m: float | None = key(
        None, "Its offset, if not its robot's `range_offset_m`.", low=-100, high=100
    )
