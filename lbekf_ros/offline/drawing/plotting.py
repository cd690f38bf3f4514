"""The Matplotlib code that the figures of the demo, a replay and the paper share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.offline.drawing.fonts import drawable
from lbekf_ros.offline.drawing.palette import GRID, INK

TIME_LABEL = "time since the first step (s)"

_LONGEST_NAME = 20
_FEW_SAMPLES = 20  # a shorter curve also gets a dot at each sample


def panels(
    width: float, height: float, rows: int = 1, columns: int = 1, sharex: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure of this size in inches, and its axes row by row. It needs no display."""
    figure = Figure((width, height), constrained_layout=True)
    grid = list(figure.subplots(rows, columns, sharex=sharex, squeeze=False).ravel())
    for axes in grid:
        style_axes(axes)
    return figure, grid


def style_axes(axes: Axes, grid: bool = True) -> None:
    """Remove the top and right of the frame, and put a light grid behind the data."""
    axes.spines[["top", "right"]].set_visible(False)
    if grid:
        axes.grid(color=GRID, linewidth=0.7)
        axes.set_axisbelow(True)


def plot_error_over_time(
    axes: Axes,
    times: Floats,
    actual: Floats,
    reported: Floats,
    labels: tuple[str, str],
    **actual_style: Any,
) -> None:
    """The actual error, and dashed, the error that the covariances report. NaN leaves a gap.

    Args:
        labels: for the legend, of `actual` and of `reported`.
    """
    marker = "." if len(times) < _FEW_SAMPLES else ""
    if np.isfinite(actual).any():
        axes.plot(times, actual, f"{marker}-", label=labels[0], **actual_style)
    axes.plot(times, reported, f"{marker}--", color=INK, linewidth=1.2, label=labels[1])


def plot_text(text: str) -> str:
    """Escape a user's text, in which a pair of dollar signs would start a formula."""
    return drawable(text).replace("$", r"\$")


def plot_name(roster: Roster, slot: int) -> str:
    """A robot's or an anchor's name. One that cannot be drawn whole gets its id too."""
    name = roster.names[slot]
    shown = drawable(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 8]}…")
    return plot_text(shown if shown == name else f"{shown} (id {roster.ids[slot]})")
