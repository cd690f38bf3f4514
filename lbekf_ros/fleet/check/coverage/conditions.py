"""What a map assumes: whose it is, the anchors, and what the fleet file cannot know."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.sensors_section import Noise, Sensors

REACH_M, SPEED_M_S = 30.0, 1.0  # of UWB indoors, and of a robot among people
DRIVEN_S = 120.0
_FLYING_M = 1.0  # above the floor
_BORDER = 0.1  # around the anchors, as a share of their box's longer side
_CELLS, _MOST_ALONG = 3000, 400
_MOST_ANCHORS = 500


@dataclass(frozen=True)
class Conditions:
    """One robot among the anchors.

    Attributes:
        robot: its slot.
        kind: `range` or `tdoa`.
        slots, anchors: the anchors that may be in reach, and their antennas' places, (A, 3).
        height_m: of the robot's antenna.
        extent: the site's lower and upper corner, (2, 2).
        rate_hz: how often each anchor is read.
        blocked: says whether a wall stands between each pair of points.
        driven_s: for how long each robot has driven about the site, and the filter has learned.
    """

    fleet: Fleet
    robot: int
    kind: str
    slots: Ints
    anchors: Floats
    reach_m: float
    height_m: float
    extent: Floats
    speed_m_s: float
    rate_hz: float
    blocked: Callable[[Floats, Floats], Mask] | None
    driven_s: float = DRIVEN_S

    @property
    def dimension(self) -> int:
        return MODELS[self.fleet.model].dimension

    @property
    def sensors(self) -> Sensors:
        """The robot's own."""
        return self.fleet.own_sensors[int(self.fleet.roster.group[self.robot])]

    @property
    def noise(self) -> Noise:
        return self.sensors.of(self.kind)

    @property
    def leg_variances(self) -> tuple[float, float]:
        """The white and the lasting variance of one distance. A difference has two distances."""
        legs = len(self.fleet.measurements[self.kind].legs)
        return self.noise.sigma**2 / legs, self.noise.bias_sigma**2 / legs

    @property
    def motion(self) -> str:
        """What carries it: `odometry`, `inertial`, `free`, or `walk` for a random walk."""
        motion = str(self.fleet.roster.motion[self.robot]).replace("static", "free")
        return motion if motion == "odometry" or self.fleet.has_velocities else "walk"

    @property
    def knows_height(self) -> bool:
        """Whether, in a 3-D fleet, it has a `height_m` or a `height` input."""
        declared = np.isfinite(self.fleet.roster.height[self.robot])
        return bool(declared or _carriers(self.fleet, "height")[self.robot])

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The grid's cells along x and y."""
        sides = self.extent[1] - self.extent[0]
        cell = max(np.sqrt(sides.prod() / _CELLS), sides.max() / _MOST_ALONG)
        columns, rows = np.ceil(sides / cell)
        return int(columns), int(rows)

    @cached_property
    def places(self) -> Floats:
        """The antenna in the middle of each cell, (P, 3). They run along y first."""
        cells = np.indices(self.shape).reshape(2, -1).T
        ground = self.extent[0] + (cells + 0.5) / self.shape * (self.extent[1] - self.extent[0])
        return np.column_stack([ground, np.full(len(ground), self.height_m)])

    def cells(self, points: Floats) -> Ints:
        """The cells of these points, (M, 2). Beyond its edges the site is mirrored."""
        shares = (points - self.extent[0]) / (self.extent[1] - self.extent[0])
        cells = ((1 - np.abs(shares % 2 - 1)) * self.shape).astype(np.intp)
        return np.asarray(np.ravel_multi_index(tuple(cells.T), self.shape, mode="clip"))


def conditions_of(
    fleet: Fleet,
    robot: str | None = None,
    reach_m: float | None = None,
    height_m: float | None = None,
    extent: Sequence[float] | None = None,
    speed_m_s: float = SPEED_M_S,
    rate_hz: float | None = None,
    places: Floats | None = None,
    blocked: Callable[[Floats, Floats], Mask] | None = None,
) -> Conditions:
    """Fill in what is not given.

    Args:
        extent: the least x and y, and the greatest.
        places: by slot, where the anchors are, if the fleet file's `position`s do not say.
    """
    roster = fleet.roster
    points = (roster.start if places is None else places)[:, :3].copy()
    if MODELS[fleet.model].dimension == 2:  # A rough anchor's height is its antenna's.
        points[roster.unsurveyed, 2] = roster.arm[: len(roster)][roster.unsurveyed, 2]
    slots = np.flatnonzero(roster.is_station & np.isfinite(points[:, 0]))
    if not len(slots):
        lacking = "gives none of them a `position`" if roster.is_station.any() else "has none"
        raise LbekfError(f"the map needs `anchors`, and the fleet file {lacking}")
    slot, kind = _ranging_robot(fleet, robot)
    longest = fleet.sensors.range.max_m
    if reach_m is None:
        reach_m = REACH_M if longest == Sensors().range.max_m else longest
    reach_m = min(reach_m, longest) if kind == "range" else reach_m
    height_m = _antenna_height(fleet, slot) if height_m is None else height_m
    points[roster.lacks_height, 2] = height_m
    corners = _corners(extent, points[slots, :2], reach_m)
    outside = points[slots, :2] - points[slots, :2].clip(*corners)
    slots = slots[np.hypot(*outside.T) <= reach_m]
    if not len(slots):
        raise LbekfError(f"no anchor is within {reach_m:g} m of the map's extent")
    if len(slots) > _MOST_ANCHORS:
        raise LbekfError(
            f"a map takes {_MOST_ANCHORS} anchors, and {len(slots)} reach into this one; "
            "give a smaller extent"
        )
    given = reach_m, height_m, corners, speed_m_s, rate_hz or fleet.rate_hz, blocked
    return Conditions(fleet, slot, kind, slots, points[slots], *given)


def readers(fleet: Fleet, kind: str) -> Mask:
    """By slot, the robots that read anchors in this way."""
    roster = fleet.roster
    return np.asarray(_carriers(fleet, kind) & roster.uses_anchors & ~roster.is_station)


def _carriers(fleet: Fleet, kind: str) -> Mask:
    chosen = np.full(len(fleet.roster), not fleet.inputs and kind == (fleet.log.kind or "range"))
    for source in fleet.inputs:
        chosen[fleet.roster.select(source.robots)] |= source.kind == kind
    return chosen


def _ranging_robot(fleet: Fleet, name: str | None) -> tuple[int, str]:
    """The named robot, or else the first that reads anchors, and moves if any does."""
    ranges = readers(fleet, "range")
    able = np.flatnonzero(ranges | readers(fleet, "tdoa"))
    if name is not None and fleet.roster.slot(name) not in able:
        raise LbekfError(f"{name} is no robot that reads anchors by a `range` or `tdoa` input")
    if not len(able):
        raise LbekfError("the map needs a robot that reads anchors by a `range` or `tdoa` input")
    first = int(able[np.argmax(fleet.roster.motion[able] != "static")])
    slot = first if name is None else fleet.roster.slot(name)
    return slot, "range" if ranges[slot] else "tdoa"


def _antenna_height(fleet: Fleet, slot: int) -> float:
    roster, (floor, ceiling) = fleet.roster, fleet.site.heights
    base = 0.0
    if MODELS[fleet.model].dimension == 3:
        flying = min((floor if np.isfinite(floor) else 0.0) + _FLYING_M, ceiling)
        base = flying if np.isnan(roster.height[slot]) else roster.height[slot]
    own = np.flatnonzero(roster.owner == slot)  # Its entries in `radios`, if any, come last.
    return float(base + roster.arm[own[-1], 2])


def _corners(extent: Sequence[float] | None, anchors: Floats, reach_m: float) -> Floats:
    if extent is None:
        border = _BORDER * (np.ptp(anchors, axis=0).max() or reach_m / _BORDER)
        border = min(border, reach_m)
        return np.array([anchors.min(axis=0) - border, anchors.max(axis=0) + border])
    corners = np.reshape(np.array(extent, float), (2, 2))
    if not (corners[1] - corners[0] >= 0.01).all():
        raise LbekfError("the map's extent is the least x and y, and then a greater x and y")
    return corners
