"""The `simulation` section of a scenario: the site, and how the fleet moves on it."""

from dataclasses import dataclass

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.agents_section import FARTHEST_M
from lbekf_ros.fleet.file.schema import REQUIRED, key
from lbekf_ros.simulation.faults import Faults


@dataclass(frozen=True, kw_only=True)
class Corners:
    """Two points on the ground: the ends of a wall, or opposite corners of a zone."""

    from_m: tuple[float, ...] = key(REQUIRED, "`[x, y]`.", length=(2, 2))
    to_m: tuple[float, ...] = key(REQUIRED, "`[x, y]`.", length=(2, 2))

    def __post_init__(self) -> None:
        if self.from_m == self.to_m:
            raise LbekfError("from_m and to_m must differ")


@dataclass(frozen=True, kw_only=True)
class Sway:
    """Robots that are not static roll and pitch in sine waves, each with phases of its own.

    Their ranging and GPS antennas tilt with them, and `odometry` reports the angles exactly.
    """

    angle_rad: float = key(REQUIRED, "The largest roll, and the largest pitch.", low=0, high=1.5)
    period_s: float = key(4.0, "Each wave's is drawn within a quarter of this.", low=0.01, high=1e6)


@dataclass(frozen=True, kw_only=True)
class Inertia:
    """Robots with `motion: inertial` move smoothly, and cut corners, even those of walls.

    In `pose3d` those without a `height_m` lean into their acceleration, as multirotors do. Other
    robots start, stop and climb at once.
    """

    acceleration_m_s2: float = key(4.0, "The most, reached in a full reversal.", low=0.01, high=9)
    robots: tuple[str, ...] = key((), "Names or id ranges of other robots that move like this.")


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """A simulated site. The file's `inputs` say what is sensed, and its `sensors` how well.

    Ranges and signal strengths are taken between all the `radios` of two robots or anchors, and
    named by radio id. One that has no entry there has a single radio, with its own id.

    In 3-D a robot with a `height_m` drives at that height, and the others fly. A robot with a
    `tdoa` input and no `range` input answers nobody's ranging.
    """

    seed: int = key(0, "The same seed gives the same run.", low=0, high=2**31 - 1)
    size_m: tuple[float, ...] = key(
        (40.0, 40.0),
        "The site reaches this far east, north and, in 3-D, up from the map's origin.",
        low=0.1,
        high=FARTHEST_M,
        length=(2, 3),
    )
    layout: dict[str, tuple[float, ...]] = key(
        {},
        "Where robots or anchors are at first, by name or id, if their own `start` or `position` "
        "does not say, or is only rough. The others are spread over the site.",
        length=(2, 3),
    )
    motion: str = key(
        "random_walk",
        "`random_walk`; `waypoints`, from one goal to the next; or `formation`, all as one body, "
        "which starts in the middle half of the site and ignores walls.",
        choices=("random_walk", "waypoints", "formation"),
    )
    route_m: tuple[tuple[float, ...], ...] = key(
        (),
        "A loop of goals, for each robot or for the formation's centre. By default robots draw "
        "goals nearby, and a formation circles.",
    )
    speed_m_s: float = key(1.0, "Cruising speed. Robots slow down to turn.", low=0, high=1e3)
    turn_rate_rad_s: float = key(1.5, "The fastest turn.", low=0.01, high=100)
    sensing_radius_m: float = key(15.0, "How far robots sense each other.", low=0, high=1e6)
    shadow_m: float = key(
        0.0,
        "The most that a robot's body adds to a range, at each end. It adds this times cos² of the "
        "angle at the antenna between the peer and the nearest point of the robot's z axis, and "
        "nothing beyond 90°. An antenna on that axis, or on an anchor, is never shadowed.",
        low=0,
        high=10,
    )
    sway: Sway | None = key(None, "Roll and pitch, for `pose3d`. By default robots stay level.")
    inertia: Inertia = key(Inertia(), "Smooth motion.")
    imu_rate_hz: float = key(200.0, "Samples per second of each `imu`.", low=1, high=2000)
    tdoa_pairs: str = key(
        "reference",
        "Of the anchors that a robot hears, in the file's order, `reference` takes each less the "
        "first, and `successive` each less the one before. Each leg has the errors and faults of "
        "a range, but for its scale.",
        choices=("reference", "successive"),
    )
    walls: tuple[Corners, ...] = key((), "They stop robots and cut links, at any height.")
    gps_denied: tuple[Corners, ...] = key((), "Rectangles without `gps` or `position` fixes.")
    faults: Faults = key(Faults(), "What goes wrong.")

    def __post_init__(self) -> None:
        if self.route_m and self.motion == "random_walk":
            raise LbekfError("route_m needs the motion waypoints or formation")
