"""Draws a fleet on matplotlib axes, in 2-D or 3-D: the map in the figure and the animation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.reports import Status
from lbekf_ros.offline.drawing import fleet_scene as style
from lbekf_ros.offline.drawing.fleet_scene import Backdrop, FleetScene, ellipses, rows_of, semi_axes

INK, FAINT = "#23272f", "#aab1bd"
MOST_DETAILED = 200  # agents; a larger fleet is drawn as dots, with a close-up beside it
_TRAIL_S = 6.0


def magnification(backdrop: Backdrop, picture: FleetScene) -> int:
    """A round factor that makes the ellipses easy to see, without letting many crowd the map."""
    table = rows_of(picture.estimates, picture.estimates.located)
    if not len(table.ids):
        return 1
    large = np.percentile(np.linalg.norm(semi_axes(table, backdrop.dimension)[:, -1], axis=1), 90)
    low, high = bounds(backdrop, [picture])
    room = np.sqrt(np.prod((high - low)[:2]) / max(len(table.ids), 30)) / 4
    return max(k for k in (1, 2, 3, 5, 10, 20, 50) if k == 1 or k * large <= room)


def bounds(backdrop: Backdrop, pictures: Sequence[FleetScene]) -> tuple[Floats, Floats]:
    """The lower and upper corner, (3,), of the site and of all who have a pose."""
    corners = [np.zeros(3), np.ones(3) if backdrop.size is None else backdrop.size]
    located = [picture.positions[picture.estimates.located] for picture in pictures]
    points = np.vstack([*corners, backdrop.anchors, *located])
    margin = 0.035 * np.ptp(points, axis=0).max()
    return points.min(axis=0) - margin, points.max(axis=0) + margin


class FleetMap:
    """Whatever it draws has a label, from which the legend is made."""

    def __init__(self, axes: Any, backdrop: Backdrop, low: Floats, high: Floats) -> None:
        self.axes, self._backdrop, self._d = axes, backdrop, backdrop.dimension
        self._unit = float((high - low).max()) / 100
        self._floor = low[2]
        self._box = low, high
        axes.set(
            xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="east (m)", ylabel="north (m)"
        )
        if self._d == 2:
            axes.set_aspect("equal")
            return
        axes.set(zlim=(low[2], high[2]), zlabel="up (m)")
        axes.set_box_aspect(high - low)
        axes.locator_params(nbins=5)
        axes.view_init(elev=24, azim=-62)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.set_pane_color((0.975, 0.98, 0.99, 1.0))

    def overview(self, picture: FleetScene) -> None:
        """A large fleet, as a dot for each agent."""
        self._site()
        size = np.clip(40_000 / max(len(picture.slots), 1), 1.0, 22.0)
        self._dots(picture.positions, "", s=size, c=picture.colours, linewidths=0)
        self._suspects(picture)

    def detail(self, pictures: Sequence[FleetScene], scale: int, headings: bool) -> None:
        """The last of `pictures`, with trails through the others."""
        picture = pictures[-1]
        low, high = self._box
        near = np.all((picture.positions > low) & (picture.positions < high), axis=1)
        table, colours = rows_of(picture.estimates, near), picture.colours[near]
        positions, status = table.poses[:, :3], table.status
        small = 1.0 if len(picture.slots) <= 50 else 0.55

        self._site()
        lines, suspect = picture.link_lines, picture.suspect_links
        seen = np.all((lines.max(axis=1) > low) & (lines.min(axis=1) < high), axis=1)
        faint = {"colors": FAINT, "linewidths": 0.7 * small, "alpha": 0.7 if self._d == 2 else 0.35}
        self._lines(lines[seen & ~suspect], "link", **faint)
        self._lines(lines[suspect], "suspect link", colors=[style.SUSPECT_COLOUR], linewidths=1.6)
        if len(picture.slots) <= MOST_DETAILED:
            self._trails(pictures, 2.4 * small)
        if self._d == 3:  # Without these, the eye cannot tell high from far.
            feet = positions * (1, 1, 0) + (0, 0, self._floor)
            stems = np.stack([positions, feet], axis=1)
            self._lines(stems, "", colors=colours, linewidths=0.7, linestyles=":")
            self._dots(feet, "", s=8, c=FAINT, linewidths=0)

        shape = "ellipse" if self._d == 2 else "ellipsoid"
        label = f"95% {shape}" + (f", drawn {scale}× its size" if scale > 1 else "")
        outlines = ellipses(table, self._d, scale, 40)
        rings, shades = outlines.reshape(-1, 41, 3), np.repeat(colours, outlines.shape[1], axis=0)
        self._areas(rings, "", facecolors=shades, alpha=0.14 if self._d == 2 else 0.07)
        self._lines(rings, label, colors=shades, linewidths=1.3 if self._d == 2 else 0.9)
        if picture.dense is not None:
            rings = ellipses(picture.dense, self._d, scale, 40).reshape(-1, 41, 3)
            dashed = {"colors": [style.DENSE_COLOUR], "linestyles": [(0, (2.5, 2))]}
            self._lines(rings, "the dense EKF's", linewidths=1.5, **dashed)

        if headings:
            self._lines(picture.headings(2.2 * self._unit * small), "", colors=INK, linewidths=1.1)
        for label, chosen in (
            ("estimate, coloured by label", status == Status.TRACKING),
            ("stale", status == Status.STALE),
            ("ambiguous", status == Status.AMBIGUOUS),
        ):
            rim = {"edgecolors": "white", "linewidths": 0.6}
            self._dots(positions[chosen], label, s=46 * small, c=colours[chosen], **rim)
        ring = {"facecolors": "none", "edgecolors": [style.BEACON_COLOUR], "linewidths": 2 * small}
        beacons = positions[table.beacons & ~table.suspects]
        self._dots(beacons, "beacon (has fixes)", marker="D", s=115 * small, **ring)
        self._suspects(picture)
        self._dots(picture.truth[near], "truth", marker="+", s=40 * small, c=INK, linewidths=0.9)

    def _site(self) -> None:
        site = self._backdrop
        self._areas(site.gps_denied, "no GPS", facecolors=[style.DENIED_COLOUR], alpha=0.15)
        self._lines(site.walls, "wall", colors="#5b6270", linewidths=4)
        self._dots(site.anchors, "anchor", marker="^", s=95, c=INK)

    def _suspects(self, picture: FleetScene) -> None:
        ring = {"facecolors": "none", "edgecolors": [style.SUSPECT_COLOUR], "linewidths": 2.5}
        suspects = picture.positions[picture.estimates.suspects]
        self._dots(suspects, "suspect beacon", marker="X", s=330, **ring)

    def _trails(self, pictures: Sequence[FleetScene], width: float) -> None:
        last = pictures[-1]
        recent = [p for p in pictures if last.estimates.time - p.estimates.time <= _TRAIL_S]
        paths = np.full((len(self._backdrop.places), len(recent), 3), np.nan)
        for step, picture in enumerate(recent):
            located = picture.estimates.located
            paths[picture.slots[located], step] = picture.positions[located]
        # Every few steps, ending at the last: a trail should show travel, not jitter.
        paths = paths[last.slots, ::-3][:, ::-1]
        pieces = np.stack([paths[:, :-1], paths[:, 1:]], axis=2)
        shades = np.empty((*pieces.shape[:2], 4))
        shades[..., :3], shades[..., 3] = (
            last.colours[:, None],
            np.linspace(0.05, 0.7, pieces.shape[1]),
        )
        drawn = np.isfinite(pieces).all(axis=(2, 3))
        self._lines(pieces[drawn], f"last {_TRAIL_S:g} s", colors=shades[drawn], linewidths=width)

    def _lines(self, lines: Floats, label: str, **looks: Any) -> None:
        if len(lines):
            kind: Any = LineCollection if self._d == 2 else Line3DCollection
            self._add(kind(list(lines[..., : self._d]), label=label, **looks))

    def _areas(self, outlines: Floats, label: str, **looks: Any) -> None:
        if len(outlines):
            kind: Any = PolyCollection if self._d == 2 else Poly3DCollection
            self._add(kind(list(outlines[..., : self._d]), label=label, linewidths=0, **looks))

    def _add(self, collection: Any) -> None:
        collection.set_zorder(2)  # One level for all, so that things lie in the order drawn.
        self.axes.add_collection(collection, autolim=False)

    def _dots(self, points: Floats, label: str, **looks: Any) -> None:
        if np.isfinite(points).any():
            flat = {"depthshade": False} if self._d == 3 else {}
            self.axes.scatter(*points.T[: self._d], label=label, zorder=2, **flat, **looks)
