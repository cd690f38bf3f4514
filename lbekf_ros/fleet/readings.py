"""Readings: what every source, live or logged, hands to the `Localizer`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.kinds import MEASUREMENTS, id_columns

_POINT, _POSE = ("x", "y", "z"), ("x", "y", "z", "yaw")

# The columns of each kind of reading, in SI units. A planar fleet ignores the vertical ones.
COLUMNS: dict[str, tuple[str, ...]] = {
    "odometry": (*_POSE, "roll", "pitch"),  # in its own odom frame; only pose3d reads the tilt
    "twist": ("vx", "vy", "vz", "yaw_rate"),  # in the body frame; holds until the next
    "imu": ("ax", "ay", "az", "wx", "wy", "wz"),  # specific force and rates, along the IMU's axes
    **{name: kind.columns for name, kind in MEASUREMENTS.items()},
    "pose": _POSE,  # in the map: a `position` and a `yaw` at once
    "start": _POSE,  # for robots with `start: given`; yaw may be left out
    "place": _POSE,  # an operator's word, which overrides the estimate
    "anchor": _POINT,  # for anchors that the fleet file gives no position
    "truth": _POSE,  # for scoring only: the Localizer refuses it
}
KINDS = tuple(COLUMNS)
VERTICAL_COLUMNS = ("z", "vz", "elevation")
STANDING_KINDS = ("start", "anchor")  # said once, and true from then on whatever their stamp
# The kinds whose sensor has a mount, and the key of the fleet file that declares it.
MOUNT_KEYS = {
    **dict.fromkeys(("range", "tdoa", "signal"), "antenna_m"),
    "gps": "gps_antenna_m",
    "imu": "imu_m",
}


def variance_columns(kind: str) -> tuple[str, ...]:
    """The optional columns for a kind's noise: `variance` for all values, or one for each."""
    return ("variance", *(f"variance_{name}" for name in COLUMNS[kind]))


class Mount(NamedTuple):
    """Where a sensor's frame is on its robot: forward, left and up; and roll, pitch and yaw."""

    frame: str
    place_m: tuple[float, float, float]
    angles_rad: tuple[float, float, float]


@dataclass(frozen=True)
class Readings:
    """One reading, or many of one kind. Every field is a single value or an array of M.

    Attributes:
        kind: one of `KINDS`.
        stamp: when they were taken, in seconds. Zero or NaN stands for the time of arrival.
        agent: who took them, by name, id or radio id.
        values: by column name; see `COLUMNS` and `variance_columns`. A variance that is absent,
            zero or NaN stands for the fleet file's.
        peer: the other end, for `LINK_KINDS`. For a kind with more ends than two, a tuple with
            one such entry for each of the others.
        instead_of_poses: for one robot's twist, that its odometry's poses are of no use.
        mount: of the one sensor that took them all, for `MOUNT_KEYS`. Odometry has been carried
            from there to the base frame already.
        frame: their message's frame, if no static transform leads from it to where it should:
            to the map for a position or a pose, and otherwise to the robot's base frame.

    Example:
        Readings("range", 12.5, "rover1", {"range": [4.2, 7.9]}, peer=["rover2", "rover3"])
    """

    kind: str
    stamp: ArrayLike
    agent: Any
    values: Mapping[str, ArrayLike]
    peer: Any = None
    instead_of_poses: bool = False
    mount: Mount | None = None
    frame: str = ""

    @property
    def peers(self) -> tuple[Any, ...]:
        """An entry for each end but the first."""
        others = id_columns(self.kind)[1:]
        if bool(others) == (self.peer is None):
            raise LbekfError(f"{self.kind} readings {'need a' if others else 'have no'} peer")
        if len(others) < 2:
            return (self.peer,) * len(others)
        if not isinstance(self.peer, tuple) or len(self.peer) != len(others):
            raise LbekfError(f"the peer of {self.kind} readings is a tuple: ({', '.join(others)})")
        return self.peer


def as_peer(peers: Sequence[Any]) -> Any:
    """The reverse of `Readings.peers`."""
    return tuple(peers) if len(peers) > 1 else next(iter(peers), None)
