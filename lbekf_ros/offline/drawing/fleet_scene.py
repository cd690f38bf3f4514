"""One moment of a fleet as lines and points, for RViz's markers and for the demo's figure."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.reports import Status
from lbekf_ros.messages.tables import EstimatesTable
from lbekf_ros.simulation.scenario import scenario_of

# From the first label to the last. Red, orange and grey are kept for trouble, and pink for the
# dense filter.
LABEL_RAMP = np.array([(70, 125, 245), (0, 170, 200), (30, 175, 100), (150, 190, 20)])
STALE_COLOUR, AMBIGUOUS_COLOUR = (0.6, 0.6, 0.6), (1.0, 0.55, 0.0)
SUSPECT_COLOUR, BEACON_COLOUR = (0.92, 0.1, 0.14), (0.95, 0.72, 0.05)
DENSE_COLOUR, DENIED_COLOUR = (0.95, 0.3, 0.65), (0.65, 0.45, 0.3)


@dataclass(frozen=True)
class Backdrop:
    """What stands still. Only a scenario has bounds, walls and zones."""

    dimension: int
    places: Floats  # (S, 3), by slot; NaN for robots, and for anchors that are not placed yet
    size: Floats | None  # (3,), from the origin
    walls: Floats  # (W, 2, 3)
    gps_denied: Floats  # (Z, 4, 3), the corners in turn

    @classmethod
    def of(cls, fleet: Fleet) -> "Backdrop":
        """The backdrop of a real fleet or of a scenario."""
        dimension, roster = MODELS[fleet.model].dimension, fleet.roster
        places, size, walls, zones = roster.start, None, np.empty((0, 2, 2)), np.empty((0, 2, 2))
        if fleet.simulation is not None:
            scenario = scenario_of(fleet)
            site = scenario.site
            places, size, walls, zones = scenario.places, site.size, site.walls, site.gps_denied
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

    @property
    def positions(self) -> Floats:
        """(N, 3)."""
        return self.estimates.poses[:, :3]

    @property
    def colours(self) -> Floats:
        """(N, 3): by label, so that relabeling can be seen, unless the agent is in trouble."""
        labels, status = self.estimates.labels, self.estimates.status
        stops = np.linspace(0, labels.max(initial=1), len(LABEL_RAMP))
        colours = np.column_stack([np.interp(labels, stops, ramp / 255) for ramp in LABEL_RAMP.T])
        colours[status == Status.STALE] = STALE_COLOUR
        colours[status == Status.AMBIGUOUS] = AMBIGUOUS_COLOUR
        return colours

    def headings(self, length: float) -> Floats:
        """A line forward from each agent whose yaw is known to about 30 degrees, (K, 2, 3)."""
        poses = self.estimates.poses[self.estimates.covariances[:, 3, 3] < 0.25]
        forward = _on_ground(np.column_stack([np.cos(poses[:, 3]), np.sin(poses[:, 3])]))
        return np.stack([poses[:, :3], poses[:, :3] + length * forward], axis=1)


def rows_of(table: EstimatesTable, rows: Ints | Mask) -> EstimatesTable:
    """Some of a table's agents."""
    columns = {name: column[rows] for name, column in vars(table).items() if np.ndim(column)}
    return dataclasses.replace(table, **columns)


def semi_axes(table: EstimatesTable, dimension: int) -> Floats:
    """Of each 95% ellipse or ellipsoid, as vectors, shortest first: (N, dimension, 3)."""
    variances, directions = np.linalg.eigh(table.covariances[:, :dimension, :dimension])
    lengths = np.sqrt(chdtri(dimension, 0.05) * np.maximum(variances, 0.0))
    axes = np.swapaxes(directions, 1, 2) * lengths[:, :, None]
    return axes if dimension == 3 else _on_ground(axes)


def ellipses(table: EstimatesTable, dimension: int, scale: float, sides: int) -> Floats:
    """Closed outlines, (N, rings, sides + 1, 3). An ellipsoid is its three principal rings.

    Ambiguous agents' outlines span real places, so `scale` does not magnify them.
    """
    scales = np.where(table.status == Status.AMBIGUOUS, 1.0, scale)
    axes = semi_axes(table, dimension) * scales[:, None, None]
    planes = axes[:, np.column_stack(np.triu_indices(dimension, 1))]  # (N, rings, 2, 3)
    angles = np.linspace(0, 2 * np.pi, sides + 1)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(table.poses[:, None, None, :3] + circle @ planes)


def thinned(keys: Ints, first: Mask, most: int) -> Ints:
    """At most `most` indices: those marked `first`, then a sample that is steady by key."""
    scattered = keys * 0.6180339887498949 % 1.0
    return np.sort(np.argsort(scattered - first, kind="stable")[:most])


def _on_ground(points: Floats) -> Floats:
    return np.concatenate([points, np.zeros((*points.shape[:-1], 1))], axis=-1)
