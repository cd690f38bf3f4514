"""How simulated robots move. Poses are (N, 4): x, y, z and the direction of travel."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from lbekf_ros.arrays import Floats, Mask, wrap
from lbekf_ros.fleet.file.agents_section import padded_xyz
from lbekf_ros.simulation.settings import Simulation
from lbekf_ros.simulation.site import Site

_WANDER_RAD_PER_ROOT_S = 0.3
_LOOK_AHEAD_S = 0.5  # robots start to turn this long before they would hit something
_LEG_S = 10.0  # a drawn goal is at most about this far away


class Motion(Protocol):
    """A way to move. Each is made with the `axes`, (N, 3), along which its robots can."""

    def advance(self, poses: Floats, dt: float) -> Floats:
        """The poses `dt` seconds later."""


class RandomWalk:
    """Courses diffuse and rebound like billiard balls, which keeps the density even."""

    def __init__(
        self, settings: Simulation, poses: Floats, axes: Mask, random: np.random.Generator
    ) -> None:
        self._settings, self._site, self._random = settings, Site(settings), random
        self._courses = np.column_stack([np.cos(poses[:, 3]), np.sin(poses[:, 3]), 0 * poses[:, 3]])
        self._axes = axes

    def advance(self, poses: Floats, dt: float) -> Floats:
        nudges = self._random.standard_normal(self._courses.shape) * self._axes
        courses = unit(self._courses + _WANDER_RAD_PER_ROOT_S * np.sqrt(dt) * nudges)
        reach = self._settings.speed_m_s * max(dt, _LOOK_AHEAD_S)
        self._courses = self._site.reflect(poses[:, :3], courses, reach)
        return _drive(poses, self._courses, dt, self._settings, self._site)[0]


class Waypoints:
    """Each robot heads for its goal, and takes the next on arrival or when a wall is in the way."""

    def __init__(
        self, settings: Simulation, poses: Floats, axes: Mask, random: np.random.Generator
    ) -> None:
        self._settings, self._site, self._random = settings, Site(settings), random
        self._route = np.array([padded_xyz(goal) for goal in settings.route_m])
        self._legs = np.arange(len(poses)) - 1  # so the robots set out for different goals
        self._goals, self._axes = poses[:, :3].copy(), axes

    def advance(self, poses: Floats, dt: float) -> Floats:
        reach = self._settings.speed_m_s * max(dt, _LOOK_AHEAD_S)
        self._take_next(np.linalg.norm(self._ways(poses), axis=1) <= reach)
        courses = unit(self._ways(poses))
        moved, stopped = _drive(poses, courses, dt, self._settings, self._site)
        facing = np.cos(moved[:, 3] - np.arctan2(courses[:, 1], courses[:, 0])) > 0.99
        blocked = stopped & facing  # These count as having arrived.
        self._goals[blocked] = moved[blocked, :3]
        return moved

    def _ways(self, poses: Floats) -> Floats:
        return np.asarray((self._goals - poses[:, :3]) * self._axes)

    def _take_next(self, arrived: Mask) -> None:
        self._legs += arrived
        if len(self._route):
            self._goals[arrived] = self._route[self._legs[arrived] % len(self._route)]
            return
        # Goals drawn from the whole site would lead everyone through its middle.
        legs = self._random.uniform(-_LEG_S, _LEG_S, (int(arrived.sum()), 3))
        legs *= self._settings.speed_m_s * (self._site.size > 0)
        self._goals[arrived] = self._site.folded(self._goals[arrived] + legs)


class Formation:
    """The fleet's centre follows the route, and every robot copies its steps."""

    def __init__(
        self, settings: Simulation, poses: Floats, axes: Mask, random: np.random.Generator
    ) -> None:
        angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
        circle = 0.5 + 0.2 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        route = (circle * Site(settings).size).tolist()
        self._centre = np.array([[*poses[:, :3].mean(axis=0), 0.0]])
        open_site = replace(settings, walls=(), route_m=settings.route_m or tuple(route))
        self._leader = Waypoints(open_site, self._centre, axes.max(axis=0, keepdims=True), random)

    def advance(self, poses: Floats, dt: float) -> Floats:
        before, self._centre = self._centre, self._leader.advance(self._centre, dt)
        moved: Floats = poses + (self._centre - before)
        moved[:, 3] = wrap(moved[:, 3])
        return moved


MOTIONS: dict[str, Callable[[Simulation, Floats, Mask, np.random.Generator], Motion]] = {
    "random_walk": RandomWalk,
    "waypoints": Waypoints,
    "formation": Formation,
}


def _drive(
    poses: Floats, courses: Floats, dt: float, settings: Simulation, site: Site
) -> tuple[Floats, Mask]:
    """Turn towards `courses` and drive forward. Returns the poses, and who had to stop."""
    error = wrap(np.arctan2(courses[:, 1], courses[:, 0]) - poses[:, 3])
    turn = np.clip(error, -settings.turn_rate_rad_s * dt, settings.turn_rate_rad_s * dt)
    heading = poses[:, 3] + turn / 2  # the chord of the arc
    forward = np.hypot(courses[:, 0], courses[:, 1]) * np.maximum(np.cos(error - turn), 0.0)
    direction = np.column_stack(
        [forward * np.cos(heading), forward * np.sin(heading), courses[:, 2]]
    )
    start = poses[:, :3]
    end = start + settings.speed_m_s * dt * direction
    stopped = site.outside(end).any(axis=1) | site.wall_between(start, end)
    end[stopped] = start[stopped]
    return np.column_stack([end, wrap(poses[:, 3] + turn)]), stopped


def unit(vectors: Floats) -> Floats:
    """`vectors`, (N, k), scaled to a length of one. A zero vector stays zero."""
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12))
