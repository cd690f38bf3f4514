"""A replay's `map.png` and `errors.png`."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.offline.drawing.ellipse_geometry import outlines, semi_axes
from lbekf_ros.offline.drawing.plotting import panels, plot_error_over_time, plot_text, style_axes
from lbekf_ros.offline.scoring.reported_poses import ReportedPoses
from lbekf_ros.offline.scoring.track_history import TrackPoints

_MOST_NAMED = 40  # robots
_MOST_PANELS = 6
_ERROR_LABELS = ("horizontal error", "reported RMS error")


def map_figure(
    points: TrackPoints, last: ReportedPoses, anchors: Floats, roster: Roster, title: str
) -> Figure:
    """Estimated and true paths, the last poses with their ellipses, and the anchors.

    A few moving robots get a panel each, since their paths would hide one another.

    Args:
        anchors: poses by slot, (slots, 4). NaN for all but the anchors that have a place.
    """
    tracks = points.by_robot()
    moving = len(np.unique(points.times)) > 1
    if moving and 2 < len(tracks) <= _MOST_PANELS:
        figure, grid = _map_panels(len(tracks), np.vstack([points.estimated, anchors[:, :2]]))
        for axes, (slot, track) in zip(grid, tracks.items()):
            _draw_map(axes, {slot: track}, last.take(last.slots == slot), anchors, moving)
            axes.set_title(plot_text(roster.names[slot]), fontsize=10)
    else:
        figure = Figure(figsize=(8, 8), constrained_layout=True)
        axes = figure.add_subplot(aspect="equal", adjustable="datalim")
        _draw_map(axes, tracks, last, anchors, moving)
        if len(last) <= _MOST_NAMED:
            for slot, (x, y) in zip(last.slots, last.poses[:, :2]):
                name = plot_text(roster.names[slot])
                axes.annotate(name, (x, y), xytext=(5, 5), textcoords="offset points", fontsize=9)
    figure.suptitle(title)
    figure.supxlabel(" ")  # reserves room for the legend
    figure.legend(*axes.get_legend_handles_labels(), loc="lower center", ncol=4, frameon=False)
    return figure


def error_figure(points: TrackPoints, roster: Roster) -> Figure:
    """The error beside what the covariance reports: over time, or by agent for one instant."""
    tracks = points.by_robot()
    times, steps = np.unique(points.times, return_inverse=True)
    over_time = len(times) > 1
    panel_each = over_time and len(tracks) <= _MOST_PANELS
    rows = len(tracks) if panel_each else 1
    figure, grid = panels(9, 2.4 + 1.2 * rows, rows, sharex=True)
    if panel_each:
        for axes, (slot, track) in zip(grid, tracks.items()):
            elapsed, colour = track.times - times[0], _robot_colours(slot)
            plot_error_over_time(
                axes, elapsed, track.errors, track.sigmas, _ERROR_LABELS, color=colour, lw=1
            )
            axes.set_title(plot_text(roster.names[slot]), loc="left", fontsize=10)
    elif over_time:
        errors = _rms_by_step(steps, points.errors)
        sigmas = _rms_by_step(steps, points.sigmas)
        plot_error_over_time(grid[0], times - times[0], errors, sigmas, _ERROR_LABELS, lw=1)
        grid[0].set_title(f"RMS over {len(tracks)} agents", loc="left", fontsize=10)
    else:
        _plot_error_by_agent(grid[0], points, roster)
    grid[-1].set_xlabel("time since the first pose (s)" if over_time else "agent")
    grid[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=2, frameon=False)
    for axes in grid:
        axes.set_ylabel("m")
        if over_time:  # Scale from zero, or a level curve would lie on the upper edge.
            axes.update_datalim([(0, 0)])
            axes.autoscale_view()
        axes.set_ylim(bottom=0)
    return figure


def _map_panels(count: int, positions: Floats) -> tuple[Figure, list[Axes]]:
    """`count` maps with shared limits, each shaped like the box around `positions` (N, 2)."""
    rows = 1 if count == 3 else 2
    columns = math.ceil(count / rows)
    extent = np.nanmax(positions, axis=0) - np.nanmin(positions, axis=0) + 1
    width, height = 4 * extent / extent.max() + 0.8  # of a panel, in inches
    figure = Figure(figsize=(max(width * columns, 8), height * rows + 0.8), constrained_layout=True)
    first = figure.add_subplot(rows, columns, 1, aspect="equal")
    others = [
        figure.add_subplot(rows, columns, number, sharex=first, sharey=first, aspect="equal")
        for number in range(2, count + 1)
    ]
    return figure, [first, *others]


def _draw_map(
    axes: Axes, tracks: dict[int, TrackPoints], last: ReportedPoses, anchors: Floats, moving: bool
) -> None:
    if any(np.isfinite(track.true[:, 0]).any() for track in tracks.values()):
        gap = [np.nan, np.nan]  # breaks the line between one robot and the next
        true = np.concatenate([np.vstack([track.true, gap]) for track in tracks.values()])
        if moving:
            axes.plot(*true.T, "-", color="0.75", linewidth=2.5, zorder=1, label="truth")
        else:
            axes.plot(*true.T, "+", color="black", zorder=3, label="truth")
    if moving:
        paths = [track.estimated for track in tracks.values()]
        colours = _robot_colours(np.array(list(tracks)))
        axes.add_collection(LineCollection(paths, colors=colours, linewidths=0.9, label="estimate"))
    positions, colours = last.poses[:, :2], _robot_colours(last.slots)
    ellipses = outlines(positions, semi_axes(last.covariances[:, :2, :2]), sides=48)
    axes.add_collection(LineCollection(list(ellipses), colors=colours, linewidths=1))
    x, y = positions.T
    axes.scatter(x, y, s=14, c=colours, label="last pose, with its 95% ellipse")
    if np.isfinite(anchors[:, 0]).any():
        axes.plot(*anchors[:, :2].T, "^", color="black", markersize=5, label="anchor")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.autoscale_view()
    style_axes(axes)


def _plot_error_by_agent(axes: Axes, points: TrackPoints, roster: Roster) -> None:
    actual_label, reported_label = _ERROR_LABELS
    ticks = np.arange(len(points))
    axes.plot(ticks, points.sigmas, "_", color="0.55", ms=12, mew=2, label=reported_label)
    if np.isfinite(points.true[:, 0]).any():
        axes.plot(ticks, points.errors, "o", markersize=4, label=actual_label)
    if len(points) <= _MOST_NAMED:
        names = [plot_text(roster.names[slot][:20]) for slot in points.slots]
        axes.set_xticks(ticks)
        axes.set_xticklabels(names, rotation=90 if any(len(name) > 3 for name in names) else 0)


def _rms_by_step(steps: Ints, values: Floats) -> Floats:
    """The root mean square of each step's finite values. NaN for a step that has none."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        mean = np.bincount(steps, np.where(known, values, 0) ** 2) / np.bincount(steps, known)
    return np.asarray(np.sqrt(mean))


def _robot_colours(slots: Ints | int) -> Any:
    return colormaps["tab10"](slots % 10)
