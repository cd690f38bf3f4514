"""A `FleetScene` as RViz markers.

RViz pays for each marker, so each kind of thing is one marker, in a namespace that can be hidden.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.motion import MODELS, Model, turned
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.reports import Status
from lbekf_ros.offline.drawing import palette
from lbekf_ros.offline.drawing.fleet_scene import (
    Backdrop,
    FleetScene,
    ellipses,
    major_semi_axes,
    rows_of,
    steady_sample,
)
from lbekf_ros.offline.drawing.rviz.primitives import Marker, label, shape
from lbekf_ros.offline.drawing.rviz.viewport import Viewport

# A point costs about 10 us to send, so large fleets show a sample. Whatever is suspect, stale or
# ambiguous gets into the sample first.
MOST_AGENTS, MOST_RINGS, MOST_LINKS, MOST_NAMES = 10_000, 300, 2000, 40
WHITE, TEXT_COLOUR = (0.95, 0.95, 0.95), (0.8, 0.8, 0.8)
LINK_COLOUR, WALL_COLOUR = (0.6, 0.65, 0.7), (0.45, 0.48, 0.55)
HEADING_COLOUR, VELOCITY_COLOUR = (0.75, 0.6, 1.0), (0.3, 0.9, 0.9)
PLUS = np.array([(-1.0, 0, 0), (1, 0, 0), (0, -1, 0), (0, 1, 0)])
DIAMOND = PLUS[[0, 2, 2, 1, 1, 3, 3, 0]]
ARMS = np.array([(-1.0, -1, 0), (1, 1, 0), (-1, 1, 0), (1, -1, 0)])
CROSSED = np.vstack([DIAMOND, PLUS])
_AHEAD_S, _KNOWN_YAW_VARIANCE = 1.0, 0.25
_NOTES = {Status.STALE: "(stale)", Status.AMBIGUOUS: "(ambiguous)"}
# Limits and target for the 80th percentile of the drawn major semi-axes, in sizes of an agent.
_LEAST_AXIS, _LEGIBLE_AXIS, _MOST_AXIS = 1.7, 2.5, 4.5
_FACTORS = np.outer(10.0 ** np.arange(4), [1, 2, 3, 5]).ravel()  # 1, 2, 3, 5, 10, 20 ... 5000


def markers(
    fleet: Fleet, backdrop: Backdrop, scene: FleetScene, scale: float, view: Viewport
) -> list[Marker]:
    """Every marker with something to show. `scale` magnifies ellipses."""
    unit = view.unit_m(len(scene.slots))
    drawn = [
        *_site(backdrop, unit),
        *_links(scene, unit),
        *_agents(scene, unit, MODELS[fleet.model]),
        *_motion(scene, unit, fleet.roster.motion[scene.slots]),
        *_ellipses(scene, unit, backdrop.dimension, scale),
    ]
    names = _names(fleet, backdrop, scene, view.text_m)
    return [*(marker for marker in drawn if len(marker.points)), *names]


def legible_scale(scene: FleetScene, dimension: int, view: Viewport, scale: float) -> float:
    """A round factor at which ellipses read well. It stays `scale` for as long as that will do."""
    tracked = rows_of(scene.estimates, scene.estimates.status == Status.TRACKING)
    if not len(tracked.ids):
        return scale
    axes = major_semi_axes(tracked, dimension)
    size = max(float(np.quantile(axes, 0.8)), 1e-9) / view.unit_m(len(scene.slots))
    if _LEAST_AXIS <= size * scale <= _MOST_AXIS:
        return scale
    return float(_FACTORS[np.abs(np.log(_FACTORS * size / _LEGIBLE_AXIS)).argmin()])


def frozen_notice(view: Viewport) -> Marker:
    """A warning over the last scene when estimates stop, so that it is not taken for live."""
    return label("notice", 0, "FROZEN", view.centre, 4 * view.text_m, palette.SUSPECT_COLOUR)


def outline(points: Floats) -> Floats:
    """Both ends of each side of the lines through `points`, (..., P, 3), as a line list needs."""
    return np.repeat(points, 2, axis=-2)[..., 1:-1, :]


def _site(backdrop: Backdrop, unit: float) -> Iterator[Marker]:
    # Two triangles for each zone, just below the ground so that they hide nothing.
    zones = backdrop.gps_denied[:, [0, 1, 2, 0, 2, 3]] - (0.0, 0.0, 0.1 * unit)
    yield shape("gps_denied", Marker.TRIANGLE_LIST, zones, 1.0, palette.DENIED_COLOUR, 0.35)
    yield shape("walls", Marker.LINE_LIST, backdrop.walls, 0.7 * unit, WALL_COLOUR)
    yield shape("anchors", Marker.CUBE_LIST, backdrop.anchors, 1.4 * unit, WHITE)


def _links(scene: FleetScene, unit: float) -> Iterator[Marker]:
    keys = scene.links @ (100_003, 1)  # one number for each pair of slots
    # A difference of ranges is a link to each of its two peers, which others may share.
    _, rows = np.unique(2 * keys + scene.suspect_links, return_index=True)
    rows = rows[steady_sample(keys[rows], scene.suspect_links[rows], MOST_LINKS)]
    lines, suspect = scene.link_lines[rows], scene.suspect_links[rows]
    alpha = 0.4 if len(rows) < MOST_LINKS / 5 else 0.2  # A dense web would hide the ellipses.
    yield shape("links", Marker.LINE_LIST, lines[~suspect], 0.1 * unit, LINK_COLOUR, alpha)
    yield shape(
        "suspect_links", Marker.LINE_LIST, lines[suspect], 0.3 * unit, palette.SUSPECT_COLOUR
    )


def _agents(scene: FleetScene, unit: float, model: Model) -> Iterator[Marker]:
    table, positions = scene.estimates, scene.positions
    rows = steady_sample(table.ids, table.status != Status.TRACKING, MOST_AGENTS)
    yield shape("agents", Marker.SPHERE_LIST, positions[rows], 0.7 * unit, scene.colours[rows])
    if YAW in model:
        headings = scene.headings(1.5 * unit)[:MOST_LINKS]
        yield shape("headings", Marker.LINE_LIST, headings, 0.25 * unit, HEADING_COLOUR)

    rows = steady_sample(table.ids, table.suspects, MOST_RINGS)
    truth = scene.truth[rows][np.isfinite(scene.truth[rows]).all(axis=1)]
    yield shape("truth", Marker.LINE_LIST, truth[:, None] + 0.7 * unit * PLUS, 0.12 * unit, WHITE)

    rows = steady_sample(table.ids, table.beacons, MOST_RINGS)
    beacons = positions[rows][(table.beacons & ~table.suspects)[rows], None]
    beacons = beacons + 1.4 * unit * DIAMOND
    yield shape("beacons", Marker.LINE_LIST, beacons, 0.22 * unit, palette.BEACON_COLOUR)
    crossed = positions[table.suspects][:MOST_RINGS, None] + 2.1 * unit * CROSSED
    yield shape("suspect_beacons", Marker.LINE_LIST, crossed, 0.35 * unit, palette.SUSPECT_COLOUR)


def _motion(scene: FleetScene, unit: float, motions: NDArray[np.str_]) -> Iterator[Marker]:
    """The velocities of robots without odometry, and the attitudes of those that tilt."""
    table = scene.estimates
    tracking, yaws = table.status == Status.TRACKING, table.poses[:, 3]
    rows = np.flatnonzero(tracking & np.isin(motions, ("free", "inertial")))[:MOST_RINGS]
    starts = scene.positions[rows]
    ends = starts + _AHEAD_S * turned(table.twists[rows, :3], yaws[rows])
    lines = np.stack([starts, ends], axis=1)
    yield shape("velocities", Marker.LINE_LIST, lines, 0.15 * unit, VELOCITY_COLOUR)
    tilted = table.tilts.any(axis=1) & (table.covariances[:, 3, 3] < _KNOWN_YAW_VARIANCE)
    if len(rows := np.flatnonzero(tracking & tilted)[:MOST_RINGS]):
        turns = Rotation.from_euler("xyz", np.column_stack([table.tilts[rows], yaws[rows]]))
        arms = scene.positions[rows, None] + unit * ARMS @ turns.inv().as_matrix()
        yield shape("attitudes", Marker.LINE_LIST, arms, 0.15 * unit, HEADING_COLOUR)


def _ellipses(scene: FleetScene, unit: float, dimension: int, scale: float) -> Iterator[Marker]:
    table = scene.estimates
    most = MOST_RINGS // (3 if dimension == 3 else 1)
    rows = steady_sample(table.ids, table.suspects | (table.status != Status.TRACKING), most)
    sides = 24 if len(rows) < most / 2 else 12
    lines = outline(ellipses(rows_of(table, rows), dimension, scale, sides))
    yield shape("ellipses", Marker.LINE_LIST, lines, 0.2 * unit, scene.colours[rows])
    # Errors are magnified like the ellipses, so one ends outside exactly when the truth is outside.
    errors = (scene.truth - scene.positions)[rows]
    known = np.isfinite(errors).all(axis=1) & (table.status != Status.AMBIGUOUS)[rows]
    starts = scene.positions[rows]
    lines = np.stack([starts, starts + scale * errors], axis=1)
    yield shape("errors", Marker.LINE_LIST, lines[known], 0.2 * unit, WHITE)
    if scene.dense is not None:
        dense = rows_of(scene.dense, np.isin(scene.dense.ids, table.ids[rows]))
        # A line list joins its points in pairs, so without `outline` the ellipse comes out dashed.
        lines = ellipses(dense, dimension, scale, sides)[:, :, :-1]
        yield shape("dense_ellipses", Marker.LINE_LIST, lines, 0.3 * unit, palette.DENSE_COLOUR)


def _names(fleet: Fleet, backdrop: Backdrop, scene: FleetScene, size: float) -> Iterator[Marker]:
    """Labels for robots and anchors, unless there would be more than `MOST_NAMES` of either.

    In a large fleet, only the robots that are suspect or not tracking are candidates.
    """
    names, table = fleet.roster.names, scene.estimates
    above = size * np.array([0, 1.5, 0.6])
    named = (table.status != Status.TRACKING) | table.suspects | (len(table.ids) <= MOST_NAMES)
    if named.sum() <= MOST_NAMES:
        for row in np.flatnonzero(named).tolist():
            slot = int(scene.slots[row])
            name = names[slot] + _NOTES.get(table.status[row], "")
            yield label("names", slot, name, scene.positions[row] + above, size, TEXT_COLOUR)
    anchors = np.flatnonzero(np.isfinite(backdrop.places).all(axis=1)).tolist()
    if len(anchors) <= MOST_NAMES:
        for slot in anchors:
            place = backdrop.places[slot] + above
            yield label("anchor_names", slot, names[slot], place, size, WHITE)
