"""A replay's `map.png` and `errors.png`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.offline.drawing.ellipse_geometry import outlines, semi_axes
from lbekf_ros.offline.drawing.palette import RED
from lbekf_ros.offline.drawing.plotting import (
    TIME_LABEL,
    panels,
    plot_error_over_time,
    plot_name,
    style_axes,
)
from lbekf_ros.offline.scoring.reported_poses import ReportedPoses
from lbekf_ros.offline.scoring.track_history import TrackPoints
from lbekf_ros.offline.story.event_log import Event
from lbekf_ros.offline.story.narrator import FINDING, OUTAGE, STATE

_MOST_NAMED = 40  # robots, or anchors
_MOST_MARKED = 5  # events on one robot's path
_MARKS = {OUTAGE: "gold", FINDING: "lightcoral"}
_MOVED_M = 0.3  # from where an anchor is marked in both places
_HEIGHTS_INCHES = 2.6
_MOST_PANELS = 6
_ERROR_LABELS = ("horizontal distance from the truth", "reported sigma")


@dataclass(frozen=True)
class MapNotes:
    """What the map shows beside the paths.

    Attributes:
        anchors: declared poses by slot, (slots, 4). NaN for all but the anchors that have a place.
        learned: their places at the end, (slots, 3).
        first_t: the time from which the events count.
    """

    roster: Roster
    anchors: Floats
    learned: Floats
    events: Sequence[Event]
    first_t: float
    has_heights: bool


def map_figure(
    points: TrackPoints,
    last: ReportedPoses,
    notes: MapNotes,
    title: str,
    smoothed: TrackPoints | None = None,
) -> Figure:
    """Estimated and true paths, the last poses with their ellipses, the anchors, and the heights.

    A few moving robots get a panel each, since their paths would hide one another. With `smoothed`
    paths, those get a panel beside the filter's instead.
    """
    tracks, roster = points.by_robot(), notes.roster
    moving = len(np.unique(points.times)) > 1
    panel_each = moving and 2 < len(tracks) <= _MOST_PANELS
    positions = np.vstack([points.estimated, notes.anchors[:, :2]])
    count = 2 if smoothed is not None else len(tracks) if panel_each else 1
    figure, grid, below = _map_panels(count, positions, notes)
    if smoothed is not None:
        _draw_map(grid[0], tracks, last, notes, moving)
        _draw_map(grid[1], tracks := smoothed.by_robot(), last, notes, moving)
        for axes, name in zip(grid, ("filtered", "smoothed")):
            axes.set_title(name, fontsize=10)
    elif panel_each:
        for axes, (slot, track) in zip(grid, tracks.items()):
            _draw_map(axes, {slot: track}, last.take(last.slots == slot), notes, moving)
            axes.set_title(plot_name(roster, slot), fontsize=10)
    else:
        _draw_map(grid[0], tracks, last, notes, moving)
    if smoothed is not None or not panel_each:
        named = last if len(last) <= _MOST_NAMED else _troubled(last, notes)
        for slot, place in zip(named.slots, named.poses):
            _label(grid[0], plot_name(roster, slot), place, size=9)
    if below is not None:
        _draw_heights(below, tracks, notes, moving)
    figure.suptitle(title)
    keys = {k: h for axes in grid for h, k in zip(*axes.get_legend_handles_labels())}
    figure.supxlabel(" " + "\n" * (len(keys) > 4))  # reserves room for the legend
    figure.legend(keys.values(), keys, loc="lower center", ncol=4, frameon=False, fontsize=9)
    return figure


def error_figure(points: TrackPoints, roster: Roster, first_t: float) -> Figure:
    """The error beside what the covariance reports: over time, or by agent for one instant."""
    tracks = points.by_robot()
    times, steps = np.unique(points.times, return_inverse=True)
    over_time = len(times) > 1
    panel_each = over_time and len(tracks) <= _MOST_PANELS
    rows = len(tracks) if panel_each else 1
    figure, grid = panels(9, 2.4 + 1.2 * rows, rows, sharex=True)
    if panel_each:
        for axes, (slot, track) in zip(grid, tracks.items()):
            elapsed, colour = track.times - first_t, _robot_colours(slot)
            plot_error_over_time(
                axes, elapsed, track.errors, track.sigmas, _ERROR_LABELS, color=colour, lw=1
            )
            axes.set_title(plot_name(roster, slot), loc="left", fontsize=10)
    elif over_time:
        errors = _rms_by_step(steps, points.errors)
        sigmas = _rms_by_step(steps, points.sigmas)
        plot_error_over_time(grid[0], times - first_t, errors, sigmas, _ERROR_LABELS, lw=1)
        grid[0].set_title(f"RMS over {len(tracks)} robots", loc="left", fontsize=10)
    else:
        _plot_error_by_agent(grid[0], points, roster)
    grid[-1].set_xlabel(TIME_LABEL if over_time else "robot")
    grid[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=2, frameon=False)
    for axes in grid:
        axes.set_ylabel("m")
        if over_time:  # Scale from zero, or a level curve would lie on the upper edge.
            axes.update_datalim([(0, 0)])
            axes.autoscale_view()
        axes.set_ylim(bottom=0)
    return figure


def _troubled(last: ReportedPoses, notes: MapNotes) -> ReportedPoses:
    """The robots that events are about, unless those are too many to name."""
    names = [name for event in notes.events if event.kind != STATE for name in event.names]
    chosen = np.isin(last.slots, notes.roster.slots.find_all(names))
    return last.take(chosen & (chosen.sum() <= _MOST_NAMED))


def _map_panels(
    count: int, positions: Floats, notes: MapNotes
) -> tuple[Figure, list[Axes], Axes | None]:
    """`count` maps with shared limits, shaped like the box around `positions` (N, 2).

    A 3-D fleet gets axes for its heights below them.
    """
    rows = 1 if count <= 3 else 2
    columns = math.ceil(count / rows)
    positions = positions[np.isfinite(positions).all(axis=1)]
    extent = np.ptp(positions, axis=0) + 1 if len(positions) else np.ones(2)
    side = {1: 7.2, 2: 6.0}.get(count, 4.0)
    width, height = side * np.maximum(extent / extent.max(), 0.4) + 0.8  # of a panel, in inches
    heights = [height] * rows + [_HEIGHTS_INCHES] * notes.has_heights
    figure = Figure(figsize=(max(width * columns, 8), sum(heights) + 0.8), constrained_layout=True)
    cells = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    first = figure.add_subplot(
        cells[0], aspect="equal", adjustable="datalim" if count == 1 else "box"
    )
    others = [
        figure.add_subplot(cells[number], sharex=first, sharey=first, aspect="equal")
        for number in range(1, count)
    ]
    return figure, [first, *others], figure.add_subplot(cells[-1, :]) if notes.has_heights else None


def _draw_map(
    axes: Axes, tracks: dict[int, TrackPoints], last: ReportedPoses, notes: MapNotes, moving: bool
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
    captions = [
        f"{plot_name(notes.roster, slot)}: {caption}"
        for slot, track in (tracks.items() if len(tracks) <= 2 else ())
        for caption in _draw_events(axes, notes.roster.names[slot], track, notes)
    ]
    _draw_anchors(axes, notes)
    axes.set(xlabel="\n".join(["x (m)", *captions]), ylabel="y (m)")
    axes.margins(0.08)
    style_axes(axes)


def _draw_events(axes: Axes, name: str, track: TrackPoints, notes: MapNotes) -> list[str]:
    """Mark where a robot was during its longest outages and dated faults. Returns their times."""
    elapsed = track.times - notes.first_t
    events = [e for e in notes.events if e.kind in _MARKS and e.onset_known and name in e.names]
    events = sorted(events, key=lambda one: -one.lasted_s(elapsed[-1]))[:_MOST_MARKED]
    style: dict[str, Any] = {"linewidth": 6, "alpha": 0.6, "zorder": 0.9, "marker": "."}
    for event in events:
        during = (elapsed >= event.start_s) & (elapsed <= (event.end_s or math.inf))
        if len(path := track.estimated[during]):
            axes.plot(*path.T, color=_MARKS[event.kind], label=event.kind, **style)
    return [f"{one.kind} {one.when}" for one in sorted(events, key=lambda one: one.start_s)]


def _draw_anchors(axes: Axes, notes: MapNotes) -> None:
    slots, places = np.flatnonzero(np.isfinite(notes.anchors[:, 0])), notes.anchors[:, :2]
    if len(slots):
        axes.plot(*places[slots].T, "^", color="black", markersize=5, label="anchor")
    moved = slots[np.linalg.norm(notes.learned[slots, :2] - places[slots], axis=1) > _MOVED_M]
    for slot in moved:
        line = np.array([places[slot], notes.learned[slot, :2]]).T
        axes.plot(*line, "^:", color=RED, markevery=[1], label="where its ranges put it")
    for slot in slots if len(slots) <= _MOST_NAMED else moved[:_MOST_NAMED]:
        _label(axes, plot_name(notes.roster, int(slot)), places[slot], size=8)


def _draw_heights(
    axes: Axes, tracks: dict[int, TrackPoints], notes: MapNotes, moving: bool
) -> None:
    """Over time; or for one instant, from the side."""
    for slot, track in tracks.items():
        along = track.times - notes.first_t if moving else track.estimated[:, 0]
        name = plot_name(notes.roster, slot) if len(tracks) <= _MOST_PANELS else None
        estimated, true = track.heights.T
        if np.isfinite(true).any():
            axes.plot(along, true, "-" if moving else "+", color="0.75", lw=2.5, zorder=1)
        style = "-" if moving else "."
        axes.plot(along, estimated, style, color=_robot_colours(slot), lw=0.9, label=name)
    placed = notes.anchors[np.isfinite(notes.anchors[:, 0])]
    if moving:
        edge = axes.get_yaxis_transform()
        axes.plot(np.ones(len(placed)), placed[:, 2], "k^", ms=5, transform=edge, clip_on=False)
        axes.update_datalim(placed[:, [0, 2]], updatex=False)
        axes.autoscale_view()
    else:
        axes.plot(placed[:, 0], placed[:, 2], "k^", ms=5)
    if 1 < len(tracks) <= _MOST_PANELS:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=_MOST_PANELS, frameon=False)
    axes.set(xlabel=TIME_LABEL if moving else "x (m)", ylabel="z (m)")
    style_axes(axes)


def _label(axes: Axes, text: str, place: Floats, **style: Any) -> None:
    where = place[0], place[1]
    axes.annotate(text, where, xytext=(4, 4), textcoords="offset points", **style)


def _plot_error_by_agent(axes: Axes, points: TrackPoints, roster: Roster) -> None:
    actual_label, reported_label = _ERROR_LABELS
    ticks = np.arange(len(points))
    axes.plot(ticks, points.sigmas, "_", color="0.55", ms=12, mew=2, label=reported_label)
    if np.isfinite(points.true[:, 0]).any():
        axes.plot(ticks, points.errors, "o", markersize=4, label=actual_label)
    if len(points) <= _MOST_NAMED:
        names = [plot_name(roster, slot) for slot in points.slots]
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
