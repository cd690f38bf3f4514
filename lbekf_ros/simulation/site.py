"""The site's geometry: its bounds, its walls and the zones without GPS."""

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.fleet.file.agents_section import padded_xyz
from lbekf_ros.simulation.settings import Simulation

# Multiples of these, modulo 1, fill a square or a cube evenly, however many are taken.
_LOW_DISCREPANCY_STEPS = np.array([0.7548776662, 0.5698402910, 0.4142135624])


class Site:
    """A box with a corner at the origin. Points are (N, 3); a planar site has no height."""

    def __init__(self, settings: Simulation) -> None:
        self.size: Floats = np.array(padded_xyz(settings.size_m))
        self.walls: Floats = np.reshape([(w.from_m, w.to_m) for w in settings.walls], (-1, 2, 2))
        zones = np.reshape([(z.from_m, z.to_m) for z in settings.gps_denied], (-1, 2, 2))
        self.gps_denied: Floats = np.sort(zones, axis=1)  # (Z, lower and upper corner, 2)

    def spread(self, count: int) -> Floats:
        """Points that cover the site evenly, the same ones every time."""
        return (0.5 + np.outer(np.arange(1, count + 1), _LOW_DISCREPANCY_STEPS)) % 1.0 * self.size

    def folded(self, points: Floats) -> Floats:
        """The points, mirrored at the bounds until they lie inside."""
        return self.size - np.abs(points % np.maximum(2 * self.size, 1e-12) - self.size)

    def outside(self, points: Floats) -> Mask:
        """Whether each coordinate is out of bounds, (N, 3)."""
        return (points < 0) | (points > self.size)

    def wall_between(self, start: Floats, end: Floats) -> Mask:
        """Whether a wall stands between each pair of points."""
        blocked = np.zeros(len(start), dtype=bool)
        for wall in self.walls:
            blocked |= _crosses(wall, start, end)
        return blocked

    def reflect(self, points: Floats, courses: Floats, reach: float) -> Floats:
        """Directions, (N, 3), mirrored at the bounds and walls that they meet within `reach`."""
        for wall in self.walls:
            hit = _crosses(wall, points, points + reach * courses)
            east, north = (wall[1] - wall[0]) / np.linalg.norm(wall[1] - wall[0])
            normal = np.array([-north, east, 0.0])
            courses = courses - 2 * np.outer(hit * (courses @ normal), normal)
        return np.where(self.outside(points + reach * courses), -courses, courses)

    def has_gps(self, points: Floats) -> Mask:
        """Whether each point lies outside every denied zone."""
        ground = points[:, None, :2]
        inside = (ground >= self.gps_denied[:, 0]) & (ground <= self.gps_denied[:, 1])
        return np.asarray(~np.any(inside.all(axis=2), axis=1))


def _crosses(wall: Floats, start: Floats, end: Floats) -> Mask:
    """Two segments cross if the ends of each lie on either side of the other."""
    a, b = wall[:1], wall[1:]
    path_straddles_wall = _side(a, b, start) * _side(a, b, end) < 0
    wall_straddles_path = _side(start, end, a) * _side(start, end, b) <= 0
    return path_straddles_wall & wall_straddles_path


def _side(a: Floats, b: Floats, point: Floats) -> Floats:
    """Positive where `point` is left of the line from `a` to `b`."""
    east, north = b[:, 0] - a[:, 0], b[:, 1] - a[:, 1]
    return east * (point[:, 1] - a[:, 1]) - north * (point[:, 0] - a[:, 0])
