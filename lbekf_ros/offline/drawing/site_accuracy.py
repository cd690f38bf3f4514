"""The picture of `lbekf check --map`: the sigma across a site, its doubts and its anchors."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FormatStrFormatter

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.fleet.check.coverage.ambiguity import Doubt
from lbekf_ros.fleet.check.coverage.conditions import Conditions
from lbekf_ros.fleet.check.coverage.site_map import SiteMap
from lbekf_ros.fleet.check.coverage.summary import AXES, assumptions, causes
from lbekf_ros.offline.drawing.palette import FAINT, GRID, INK, SLATE
from lbekf_ros.offline.drawing.plotting import plot_text

_DOUBTS = {
    Doubt.UNREACHED: (FAINT, "x"),
    Doubt.TOO_FEW: (GRID, "\\"),
    Doubt.MIRRORED: ("#f6c9a8", "/"),
    Doubt.TWO_HEIGHTS: ("#f8e3b0", "-"),
    Doubt.AFAR: ("#e8c4d8", "."),
}
_ANCHOR: dict[str, Any] = {"marker": "^", "ms": 8, "color": "white", "mec": INK, "linestyle": ""}
_LEVELS, _SPANS = 11, (1.5, 8.0)  # the colours' bounds, and the last one's limits over the first
_WIDTH, _TALLEST = 10.0, 7.0  # inches, of the figure and of one map


def accuracy_figure(found: SiteMap, walls: Floats) -> Figure:
    """One map, or in 3-D two. `walls`, (W, 2, 2), has the ends of each."""
    given, count = found.conditions, found.sigmas.shape[1]
    corners = np.vstack([given.extent, given.anchors[:, :2]])
    width, depth = np.ptp(corners, axis=0)
    height = np.clip(0.8 * _WIDTH * depth / width, 1.5, _TALLEST / count**0.5) + 0.9
    notes = "Assumes that " + "; ".join(assumptions(found)) + "."
    notes = textwrap.fill(notes, 140)
    footer = 0.4 + 0.17 * len(notes.splitlines()) + 0.1 * len(causes(found))
    figure = Figure((_WIDTH, count * height + footer), constrained_layout=True)
    grid = figure.add_gridspec(count + 1, 1, height_ratios=[height] * count + [footer])
    for row, (sigmas, covered) in enumerate(zip(found.sigmas.T, found.covered.T)):
        axes = figure.add_subplot(grid[row])
        title = f"Expected {AXES[row]} error, {given.height_m:g} m up"
        if covered.any():
            shown = sigmas[covered]
            title += f": median {np.median(shown):.2g} m, worst {shown.max():.2g} m"
            _draw_sigmas(figure, axes, given, sigmas, covered)
        _draw_site(axes, found, covered, walls)
        axes.set(title=title, xlabel="x (m)", ylabel="y (m)", aspect="equal")
    below = figure.add_subplot(grid[count])
    below.set_axis_off()
    keys: list[Any] = [Line2D([], [], label="anchor", **_ANCHOR)]
    keys += [Line2D([], [], color=INK, linewidth=2.5, label="wall")] * bool(len(walls))
    for doubt, cause in causes(found).items():
        colour, hatch = _DOUBTS[doubt]
        keys.append(Patch(fc=colour, ec=SLATE, hatch=2 * hatch, label=f"ambiguous: {cause}"))
    below.legend(handles=keys, loc="upper left", ncol=2, frameon=False, fontsize=9, borderaxespad=0)
    figure.text(0.02, 0.01, plot_text(notes), fontsize=9, color=SLATE, va="bottom")
    return figure


def _draw_sigmas(
    figure: Figure, axes: Axes, given: Conditions, sigmas: Floats, covered: Mask
) -> None:
    shown = sigmas[covered]
    least, most = 0.95 * shown.min(), 1.05 * shown.max()
    bounds = least * np.geomspace(1, np.clip(most / least, *_SPANS), _LEVELS)
    levels = np.unique([float(f"{bound:.2g}") for bound in bounds])
    (west, south), (east, north) = given.extent.tolist()
    image = axes.imshow(
        np.ma.masked_where(~covered, sigmas).reshape(given.shape).T,
        cmap="viridis_r",
        norm=BoundaryNorm(levels, 256, extend="max" if shown.max() > levels[-1] else "neither"),
        origin="lower",
        extent=(west, east, south, north),
        interpolation="nearest",
    )
    bar = axes.inset_axes((1.02, 0.0, 0.025, 1.0)) if given.shape[0] < 4 * given.shape[1] else None
    figure.colorbar(
        image,
        bar,
        axes,
        label="sigma: RMS error (m)",
        ticks=levels,
        format=FormatStrFormatter("%g"),
    )


def _draw_site(axes: Axes, found: SiteMap, covered: Mask, walls: Floats) -> None:
    given = found.conditions
    # Each cell's value stands at its own corners, so that a contour follows the cells' edges.
    edges = [np.linspace(a, b, count + 1) for a, b, count in zip(*given.extent, given.shape)]
    x, y = (np.repeat(some, 2)[1:-1] for some in edges)
    for doubt in causes(found):
        inside = np.kron(
            ((found.doubts == doubt) & ~covered).reshape(given.shape).T, np.ones((2, 2))
        )
        colour, hatch = _DOUBTS[doubt]
        axes.contourf(x, y, inside, [0.5, 1.5], colors=[colour], hatches=[hatch])
    axes.add_collection(LineCollection(list(walls), colors=INK, linewidths=2.5), autolim=False)
    axes.plot(*given.anchors[:, :2].T, **_ANCHOR)
    names: dict[tuple[float, float], list[str]] = {}  # Anchors on one mast share a label.
    for slot, (east, north, _) in zip(given.slots, given.anchors):
        names.setdefault((east, north), []).append(given.fleet.roster.names[slot])
    for place, some in names.items():
        axes.annotate(
            plot_text(", ".join(some)),
            place,
            (0, 6),
            textcoords="offset points",
            ha="center",
            fontsize=9 if len(names) < 20 else 7,
            color=INK,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        )
    corners = np.vstack([given.extent, given.anchors[:, :2]])
    border = 0.04 * np.ptp(corners, axis=0).max()
    (west, south), (east, north) = corners.min(axis=0) - border, corners.max(axis=0) + border
    axes.set(xlim=(west, east), ylim=(south, north))
    axes.spines[["top", "right"]].set_visible(False)
