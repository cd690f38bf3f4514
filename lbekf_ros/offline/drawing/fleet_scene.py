"""One moment of a fleet as lines and points, for RViz's markers and for the demo's figure."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.reports import Status
from lbekf_ros.messages.tables import EstimatesTable
from lbekf_ros.offline.drawing.ellipse_geometry import outlines, semi_axes
from lbekf_ros.offline.drawing.palette import AMBIGUOUS_COLOUR, LABEL_RAMP, STALE_COLOUR
from lbekf_ros.simulation.scenario import scenario_of

_KNOWN_YAW_VARIANCE = 0.25  # rad²: a sigma of about 30 degrees
_GOLDEN_FRACTION = 0.6180339887498949


@dataclass(frozen=True)
class Backdrop:
    """The static part of a scene. Only a scenario has bounds, walls and zones."""

    dimension: int
    places: Floats  # (S, 3), by slot; NaN for robots, and for anchors that are not placed yet
    size: Floats | None  # (3,), from the origin
    walls: Floats  # (W, 2, 3)
    gps_denied: Floats  # (Z, 4, 3), the corners in turn

    @classmethod
    def of(cls, fleet: Fleet) -> "Backdrop":
        """The backdrop of a real fleet or of a scenario."""
        dimension, roster = MODELS[fleet.model].dimension, fleet.roster
        places, size = roster.start, None
        walls = zones = np.empty((0, 2, 2))
        if fleet.simulation is not None:
            scenario = scenario_of(fleet)
            site = scenario.site
            places, size = scenario.places, site.size
            walls, zones = site.walls, site.gps_denied
        # A zone is given by two opposite corners.
        corners = np.stack([zones[:, [0, 1, 1, 0], 0], zones[:, [0, 0, 1, 1], 1]], axis=-1)
        places = np.where(roster.is_anchor[:, None], places[:, :3], np.nan)
        return cls(dimension, places, size, _on_ground(walls), _on_ground(corners))

    @property
    def anchors(self) -> Floats:
        """The anchors that have a place, (A, 3)."""
        return np.asarray(self.places[np.isfinite(self.places).all(axis=1)])


@dataclass(frozen=True)
class FleetScene:
    """The N agents that have a position to draw, and their M links."""

    estimates: EstimatesTable
    slots: Ints  # (N,)
    truth: Floats  # (N, 3), NaN where there is none
    links: Ints  # (M, 2), slots
    link_lines: Floats  # (M, 2, 3)
    suspect_links: Mask  # (M,)
    dense: EstimatesTable | None  # a reference filter's estimates

    @classmethod
    def of(
        cls, backdrop: Backdrop, estimates: EstimatesTable, slots: Ints, links: Ints, suspect: Mask
    ) -> "FleetScene":
        """A scene without truth, with those `links` whose ends have a place. A stranger is -1."""
        places = np.vstack([backdrop.places, np.full(3, np.nan)])
        places[slots] = estimates.poses[:, :3]
        drawn = np.isfinite(places[links]).all(axis=(1, 2))
        truth, links = np.full((len(slots), 3), np.nan), links[drawn]
        return cls(estimates, slots, truth, links, places[links], suspect[drawn], None)

    @property
    def positions(self) -> Floats:
        """(N, 3)."""
        return self.estimates.poses[:, :3]

    @property
    def colours(self) -> Floats:
        """(N, 3): by label, so that relabeling can be seen, unless stale or ambiguous."""
        labels, status = self.estimates.labels, self.estimates.status
        stops = np.linspace(0, labels.max(initial=1), len(LABEL_RAMP))
        colours = np.column_stack([np.interp(labels, stops, ramp) for ramp in LABEL_RAMP.T])
        colours[status == Status.STALE] = STALE_COLOUR
        colours[status == Status.AMBIGUOUS] = AMBIGUOUS_COLOUR
        return colours

    def headings(self, length: float) -> Floats:
        """A line forward from each agent whose yaw is known, (K, 2, 3)."""
        poses = self.estimates.poses[self.estimates.covariances[:, 3, 3] < _KNOWN_YAW_VARIANCE]
        forward = _on_ground(np.column_stack([np.cos(poses[:, 3]), np.sin(poses[:, 3])]))
        return np.stack([poses[:, :3], poses[:, :3] + length * forward], axis=1)


def rows_of(table: EstimatesTable, rows: Ints | Mask) -> EstimatesTable:
    """Some of a table's agents."""
    columns = {name: column[rows] for name, column in vars(table).items() if np.ndim(column)}
    return dataclasses.replace(table, **columns)


def major_semi_axes(table: EstimatesTable, dimension: int) -> Floats:
    """The length of the longest semi-axis of each 95% ellipse or ellipsoid, (N,)."""
    axes = semi_axes(table.covariances[:, :dimension, :dimension])
    return np.asarray(np.linalg.norm(axes[:, -1], axis=1))


def ellipses(table: EstimatesTable, dimension: int, scale: float, sides: int) -> Floats:
    """Closed 95% outlines, (N, rings, sides + 1, 3). An ellipsoid is its three principal rings.

    An ambiguous agent's outline spans the places where it may be, so `scale` does not magnify it.
    """
    scales = np.where(table.status == Status.AMBIGUOUS, 1.0, scale)
    axes = semi_axes(table.covariances[:, :dimension, :dimension]) * scales[:, None, None]
    if dimension == 2:
        axes = _on_ground(axes)
    axis_pairs = np.column_stack(np.triu_indices(dimension, 1))  # (rings, 2)
    return outlines(table.poses[:, None, :3], axes[:, axis_pairs], sides)


def steady_sample(keys: Ints, first: Mask, most: int) -> Ints:
    """At most `most` indices: those marked `first`, then a pseudo-random sample of the others.

    The sample depends only on the keys, so that it does not flicker from one scene to the next.
    """
    ranks = keys * _GOLDEN_FRACTION % 1.0  # Fibonacci hashing, which spreads keys over [0, 1)
    return np.sort(np.argsort(ranks - first, kind="stable")[:most])


def _on_ground(points: Floats) -> Floats:
    """Points (..., 2) as (..., 3), with z = 0."""
    return np.concatenate([points, np.zeros((*points.shape[:-1], 1))], axis=-1)
