"""A replay's two plots: the map, and the errors. `history` is as in `scoring.History`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.special import chdtri

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.offline.replay.reported_poses import Poses
from lbekf_ros.offline.result_files import plot_text

_MOST_NAMED, _MOST_PANELS = 40, 6
_GREY = "0.55"


def map_figure(
    history: Floats, last: Poses, anchors: Floats, roster: Roster, figures: Mapping[str, Any]
) -> Figure:
    """Estimated and true paths, the last ellipses, and the anchors, (slots, 4) or NaN.

    A few moving robots get a panel each, since their paths would hide one another.
    """
    slots, tracks = _tracks(history)
    moving = len(np.unique(history[:, 0])) > 1
    if moving and 2 < len(slots) <= _MOST_PANELS:
        shape = (1, 3) if len(slots) == 3 else (2, (len(slots) + 1) // 2)
        points = np.vstack([history[:, 3:5], anchors[:, :2]])
        width, height = np.nanmax(points, axis=0) - np.nanmin(points, axis=0) + 1
        panel = 4 * np.array([width, height]) / max(width, height) + 0.8
        size = max(panel[0] * shape[1], 8), panel[1] * shape[0] + 0.8
        figure = Figure(figsize=size, constrained_layout=True)
        first = None
        for place, (slot, track) in enumerate(zip(slots, tracks), 1):
            axes = figure.add_subplot(*shape, place, sharex=first, sharey=first, aspect="equal")
            _draw_map(axes, track, last.take(last.slots == slot), anchors, moving)
            axes.set_title(plot_text(roster.names[slot]), fontsize=10)
            first = first or axes
    else:
        figure = Figure(figsize=(8, 8), constrained_layout=True)
        axes = figure.add_subplot(aspect="equal", adjustable="datalim")
        _draw_map(axes, history, last, anchors, moving)
        for slot, (x, y) in zip(last.slots, last.poses[:, :2]) if len(last) <= _MOST_NAMED else ():
            name = plot_text(roster.names[slot])
            axes.annotate(name, (x, y), xytext=(5, 5), textcoords="offset points", fontsize=9)
    title = f"{figures['agents']} agents"
    if figures["rmse_m"] is not None:
        title += f": RMSE {figures['rmse_m']:.3f} m"
        title += f", NEES per degree of freedom {figures['nees_per_dof']:.2f}"
    figure.suptitle(title)
    figure.supxlabel(" ")  # room for the legend
    figure.legend(*axes.get_legend_handles_labels(), loc="lower center", ncol=4, frameon=False)
    return figure


def _draw_map(axes: Axes, history: Floats, last: Poses, anchors: Floats, moving: bool) -> None:
    slots, tracks = _tracks(history)
    if np.isfinite(history[:, 5]).any():
        true = np.concatenate([np.vstack([track[:, 5:7], [np.nan] * 2]) for track in tracks])
        style, colour, layer = ("-", "0.75", 1) if moving else ("+", "black", 3)
        axes.plot(*true.T, style, color=colour, linewidth=2.5, zorder=layer, label="truth")
    if moving:
        paths = [track[:, 3:5] for track in tracks]
        axes.add_collection(
            LineCollection(paths, colors=_colours(slots), linewidths=0.9, label="estimate")
        )
    colours, (x, y) = _colours(last.slots), last.poses[:, :2].T
    axes.add_collection(LineCollection(list(_ellipses(last)), colors=colours, linewidths=1))
    axes.scatter(x, y, s=14, c=colours, label="last pose, with its 95% ellipse")
    if np.isfinite(anchors[:, 0]).any():
        axes.plot(*anchors[:, :2].T, "^", color="black", markersize=5, label="anchor")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.autoscale_view()
    _tidy(axes)


def error_figure(history: Floats, roster: Roster) -> Figure:
    """The error beside what the covariance reports: over time, or by agent for one instant."""
    slots, tracks = _tracks(history)
    steps, step = np.unique(history[:, 0], return_inverse=True)
    count = len(slots) if len(steps) > 1 and len(slots) <= _MOST_PANELS else 1
    figure = Figure(figsize=(9, 2.4 + 1.2 * count), constrained_layout=True)
    panels = figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0]
    start = history[:, 1].min(initial=np.inf)
    if len(steps) <= 1:
        _by_agent(panels[0], history, roster)
    elif len(slots) <= _MOST_PANELS:
        for axes, slot, track, colour in zip(panels, slots, tracks, _colours(slots)):
            _over_time(axes, track[:, 1] - start, _errors(track), track[:, 7], colour)
            axes.set_title(plot_text(roster.names[slot]), loc="left", fontsize=10)
    else:
        columns = history[:, 1] - start, _errors(history), history[:, 7]
        time, error, sigma = (_root_mean_square(step, column) for column in columns)
        _over_time(panels[0], time, error, sigma, "C0")
        panels[0].set_title(f"RMS over {len(slots)} agents", loc="left", fontsize=10)
    panels[-1].set_xlabel("time since the first pose (s)" if len(steps) > 1 else "agent")
    panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=2, frameon=False)
    for axes in panels:
        axes.set_ylabel("m")
        axes.set_ylim(bottom=0)
        _tidy(axes)
    return figure


def _over_time(axes: Axes, time: Floats, error: Floats, sigma: Floats, colour: Any) -> None:
    axes.fill_between(time, sigma, color=_GREY, alpha=0.3, lw=0, label="reported RMS error")
    if np.isfinite(error).any():
        axes.plot(time, error, color=colour, linewidth=1, label="horizontal error")


def _by_agent(axes: Axes, history: Floats, roster: Roster) -> None:
    places = np.arange(len(history))
    axes.plot(places, history[:, 7], "_", color=_GREY, ms=12, mew=2, label="reported RMS error")
    if np.isfinite(history[:, 5]).any():
        axes.plot(places, _errors(history), "o", markersize=4, label="horizontal error")
    if len(history) <= _MOST_NAMED:
        names = [plot_text(roster.names[int(slot)][:20]) for slot in history[:, 2]]
        axes.set_xticks(places)
        axes.set_xticklabels(names, rotation=90 if any(len(name) > 3 for name in names) else 0)


def _tracks(history: Floats) -> tuple[Any, list[Floats]]:
    """The slots, and the rows of each."""
    rows = history[np.argsort(history[:, 2], kind="stable")]
    slots, firsts = np.unique(rows[:, 2].astype(int), return_index=True)
    return slots, np.split(rows, firsts)[1:]


def _ellipses(poses: Poses) -> Floats:
    """Outlines of the 95% regions in the plane, (M, 49, 2)."""
    variances, directions = np.linalg.eigh(poses.covariances[:, :2, :2])
    radii = np.sqrt(chdtri(2, 0.05) * np.maximum(variances, 0))
    angles = np.linspace(0, 2 * np.pi, 49)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(
        poses.poses[:, None, :2] + (circle * radii[:, None]) @ directions.swapaxes(1, 2)
    )


def _errors(history: Floats) -> Floats:
    return np.asarray(np.linalg.norm(history[:, 3:5] - history[:, 5:7], axis=1))


def _root_mean_square(groups: Any, values: Floats) -> Floats:
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):  # NaN for a group with no value
        mean = np.bincount(groups, np.where(known, values, 0) ** 2) / np.bincount(groups, known)
    return np.asarray(np.sqrt(mean))


def _colours(slots: Any) -> Any:
    return colormaps["tab10"](slots % 10)


def _tidy(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
