"""Draws a fleet on matplotlib axes, in 2-D or 3-D: the map in the figure and the animation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.reports import Status
from lbekf_ros.messages.tables import EstimatesTable
from lbekf_ros.offline.drawing import palette
from lbekf_ros.offline.drawing.fleet_scene import (
    Backdrop,
    FleetScene,
    ellipses,
    major_semi_axes,
    rows_of,
)
from lbekf_ros.offline.drawing.palette import FAINT, INK

MOST_DETAILED = 200  # agents; a larger fleet is drawn as dots, with a close-up beside it
_TRAIL_S = 6.0
_ELLIPSE_SIDES = 40


def magnification(backdrop: Backdrop, scene: FleetScene) -> int:
    """A round factor that makes the ellipses easy to see, without letting many crowd the map."""
    table = rows_of(scene.estimates, scene.estimates.located)
    if not len(table.ids):
        return 1
    large = np.percentile(major_semi_axes(table, backdrop.dimension), 90)
    low, high = bounds(backdrop, [scene])
    # A quarter of the side of each agent's share of the map.
    room = np.sqrt(np.prod((high - low)[:2]) / max(len(table.ids), 30)) / 4
    return max(k for k in (1, 2, 3, 5, 10, 20, 50) if k == 1 or k * large <= room)


def bounds(backdrop: Backdrop, scenes: Sequence[FleetScene]) -> tuple[Floats, Floats]:
    """The lower and upper corner, (3,), of the site and of all who have a pose."""
    corners = [np.zeros(3), np.ones(3) if backdrop.size is None else backdrop.size]
    located = [scene.positions[scene.estimates.located] for scene in scenes]
    points = np.vstack([*corners, backdrop.anchors, *located])
    margin = 0.035 * np.ptp(points, axis=0).max()
    return points.min(axis=0) - margin, points.max(axis=0) + margin


class FleetMap:
    """A map of the box from `low` to `high`. Its artists carry labels, for the legend."""

    def __init__(self, axes: Any, backdrop: Backdrop, low: Floats, high: Floats) -> None:
        self.axes = axes
        self._backdrop = backdrop
        self._dimension = backdrop.dimension
        self._unit = float((high - low).max()) / 100
        self._floor = low[2]
        self._box = low, high
        axes.set(
            xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="east (m)", ylabel="north (m)"
        )
        if self._dimension == 2:
            axes.set_aspect("equal")
            return
        axes.set(zlim=(low[2], high[2]), zlabel="up (m)")
        axes.set_box_aspect(high - low)
        axes.locator_params(nbins=5)
        axes.view_init(elev=24, azim=-62)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.set_pane_color((0.975, 0.98, 0.99, 1.0))

    def overview(self, scene: FleetScene) -> None:
        """A large fleet, as a dot for each agent."""
        self._site()
        size = np.clip(40_000 / max(len(scene.slots), 1), 1.0, 22.0)
        self._dots(scene.positions, "", s=size, c=scene.colours, linewidths=0)
        self._suspects(scene)

    def detail(self, scenes: Sequence[FleetScene], scale: int, headings: bool) -> None:
        """The last of `scenes`, with trails through the others."""
        scene = scenes[-1]
        low, high = self._box
        inside = np.all((scene.positions > low) & (scene.positions < high), axis=1)
        table, colours = rows_of(scene.estimates, inside), scene.colours[inside]
        positions, status = table.poses[:, :3], table.status
        shrink = 1.0 if len(scene.slots) <= 50 else 0.55

        self._site()
        self._links(scene, 0.7 * shrink)
        if len(scene.slots) <= MOST_DETAILED:
            self._trails(scenes, 2.4 * shrink)
        if self._dimension == 3:
            self._stems(positions, colours)
        self._ellipses(table, colours, scene.dense, scale)
        if headings:
            self._lines(scene.headings(2.2 * self._unit * shrink), "", colors=INK, linewidths=1.1)
        rim = {"edgecolors": "white", "linewidths": 0.6}
        for label, chosen in (
            ("estimate, coloured by label", status == Status.TRACKING),
            ("stale", status == Status.STALE),
            ("ambiguous", status == Status.AMBIGUOUS),
        ):
            self._dots(positions[chosen], label, s=46 * shrink, c=colours[chosen], **rim)
        ring = _hollow(palette.BEACON_COLOUR, 2 * shrink)
        beacons = positions[table.beacons & ~table.suspects]
        self._dots(beacons, "beacon (has fixes)", marker="D", s=115 * shrink, **ring)
        self._suspects(scene)
        self._dots(scene.truth[inside], "truth", marker="+", s=40 * shrink, c=INK, linewidths=0.9)

    def _links(self, scene: FleetScene, width: float) -> None:
        low, high = self._box
        lines, suspect = scene.link_lines, scene.suspect_links
        visible = np.all((lines.max(axis=1) > low) & (lines.min(axis=1) < high), axis=1)
        alpha = 0.7 if self._dimension == 2 else 0.35
        self._lines(lines[visible & ~suspect], "link", colors=FAINT, linewidths=width, alpha=alpha)
        self._lines(lines[suspect], "suspect link", colors=[palette.SUSPECT_COLOUR], linewidths=1.6)

    def _stems(self, positions: Floats, colours: Floats) -> None:
        """A line from each agent down to the floor, without which height looks like distance."""
        feet = positions * (1, 1, 0) + (0, 0, self._floor)
        stems = np.stack([positions, feet], axis=1)
        self._lines(stems, "", colors=colours, linewidths=0.7, linestyles=":")
        self._dots(feet, "", s=8, c=FAINT, linewidths=0)

    def _ellipses(
        self, table: EstimatesTable, colours: Floats, dense: EstimatesTable | None, scale: int
    ) -> None:
        planar = self._dimension == 2
        label = "95% ellipse" if planar else "95% ellipsoid"
        if scale > 1:
            label += f", drawn {scale}× its size"
        outlines = ellipses(table, self._dimension, scale, _ELLIPSE_SIDES)
        rings = outlines.reshape(-1, _ELLIPSE_SIDES + 1, 3)
        ring_colours = np.repeat(colours, outlines.shape[1], axis=0)
        self._areas(rings, "", facecolors=ring_colours, alpha=0.14 if planar else 0.07)
        self._lines(rings, label, colors=ring_colours, linewidths=1.3 if planar else 0.9)
        if dense is not None:
            outlines = ellipses(dense, self._dimension, scale, _ELLIPSE_SIDES)
            rings = outlines.reshape(-1, _ELLIPSE_SIDES + 1, 3)
            dashed = {"colors": [palette.DENSE_COLOUR], "linestyles": [(0, (2.5, 2))]}
            self._lines(rings, "the dense EKF's", linewidths=1.5, **dashed)

    def _site(self) -> None:
        site = self._backdrop
        self._areas(site.gps_denied, "no GPS", facecolors=[palette.DENIED_COLOUR], alpha=0.15)
        self._lines(site.walls, "wall", colors=palette.SLATE, linewidths=4)
        self._dots(site.anchors, "anchor", marker="^", s=95, c=INK)

    def _suspects(self, scene: FleetScene) -> None:
        ring = _hollow(palette.SUSPECT_COLOUR, 2.5)
        suspects = scene.positions[scene.estimates.suspects]
        self._dots(suspects, "suspect beacon", marker="X", s=330, **ring)

    def _trails(self, scenes: Sequence[FleetScene], width: float) -> None:
        last = scenes[-1]
        recent = [s for s in scenes if last.estimates.time - s.estimates.time <= _TRAIL_S]
        paths = np.full((len(self._backdrop.places), len(recent), 3), np.nan)
        for step, scene in enumerate(recent):
            located = scene.estimates.located
            paths[scene.slots[located], step] = scene.positions[located]
        # Every third step, ending at the last: a trail should show travel, not jitter.
        paths = paths[last.slots, ::-3][:, ::-1]
        pieces = np.stack([paths[:, :-1], paths[:, 1:]], axis=2)
        rgba = np.empty((*pieces.shape[:2], 4))
        rgba[..., :3] = last.colours[:, None]
        rgba[..., 3] = np.linspace(0.05, 0.7, pieces.shape[1])  # older pieces fade
        drawn = np.isfinite(pieces).all(axis=(2, 3))
        self._lines(pieces[drawn], f"last {_TRAIL_S:g} s", colors=rgba[drawn], linewidths=width)

    def _lines(self, lines: Floats, label: str, **style: Any) -> None:
        if len(lines):
            kind: Any = LineCollection if self._dimension == 2 else Line3DCollection
            self._add(kind(list(lines[..., : self._dimension]), label=label, **style))

    def _areas(self, outlines: Floats, label: str, **style: Any) -> None:
        if len(outlines):
            kind: Any = PolyCollection if self._dimension == 2 else Poly3DCollection
            self._add(
                kind(list(outlines[..., : self._dimension]), label=label, linewidths=0, **style)
            )

    def _add(self, collection: Any) -> None:
        collection.set_zorder(2)  # One level for all, so that things lie in the order drawn.
        self.axes.add_collection(collection, autolim=False)

    def _dots(self, points: Floats, label: str, **style: Any) -> None:
        if np.isfinite(points).any():
            flat = {"depthshade": False} if self._dimension == 3 else {}
            self.axes.scatter(*points.T[: self._dimension], label=label, zorder=2, **flat, **style)


def _hollow(colour: Sequence[float], width: float) -> dict[str, Any]:
    """The style of a marker that is only an outline."""
    return {"facecolors": "none", "edgecolors": [colour], "linewidths": width}
