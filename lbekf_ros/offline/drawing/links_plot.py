"""A replay's `links.png`: the residuals of the links that fit worst."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.kinds import FIX_KINDS, MEASUREMENTS
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.offline.drawing import palette
from lbekf_ros.offline.drawing.plotting import TIME_LABEL, plot_name, style_axes
from lbekf_ros.offline.story.link_history import LinkSeries

MOST_SHOWN = 8
_BAND, _SIGMAS = "#dfe3e9", 2


def links_figure(links: Sequence[LinkSeries], roster: Roster, duration_s: float) -> Figure:
    """A panel for each link. Those of one kind share a scale, so that a sound one looks sound."""
    columns = 2 if len(links) > 4 else 1
    rows = -(-len(links) // columns)
    height = 1.2 + 1.8 * rows  # in inches. An automatic layout would double the time.
    figure = Figure((12, height))
    margins = {"left": 0.06, "right": 0.98, "top": 1 - 0.75 / height, "bottom": 0.9 / height}
    cells = figure.add_gridspec(rows, columns, hspace=0.45, wspace=0.14, **margins)
    grid = [figure.add_subplot(cells[number]) for number in range(len(links))]
    for axes, link in zip(grid, links):
        style_axes(axes)
        _draw_link(axes, link)
        reach = 1.1 * max(_reach(other) for other in links if other.kind == link.kind)
        axes.set(xlim=(0, max(duration_s, link.edges[-1])), ylim=(-reach, reach))
        axes.set_ylabel(MEASUREMENTS[link.kind].unit)
        axes.set_title(_title(link, roster), loc="left", fontsize=10, y=1.0)
    for axes in grid[-columns:]:
        axes.set_xlabel(TIME_LABEL)
    figure.suptitle("Measured minus predicted, on the links that fit worst; the worst first")
    handles = [
        Line2D([], [], color=palette.BLUE, marker=".", label="mean, least and most"),
        Line2D([], [], color=palette.RED, marker=".", label="where readings were refused"),
        Patch(color=_BAND, label=f"± {_SIGMAS} sigma of a sound link, with the poses' uncertainty"),
    ]
    figure.legend(handles=handles, loc="lower center", ncol=3, frameon=False)
    return figure


def _draw_link(axes: Axes, link: LinkSeries) -> None:
    read = link.counts > 0
    times: Floats = ((link.edges[:-1] + link.edges[1:]) / 2)[read]
    colours = np.where(link.refused[read] > 0, palette.RED, palette.BLUE)
    steps = np.repeat(link.edges, 2)[1:-1], np.repeat(_SIGMAS * link.sigmas, 2)
    axes.fill_between(steps[0], -steps[1], steps[1], color=_BAND, linewidth=0)
    axes.axhline(0, color=palette.SLATE, linewidth=0.6)
    axes.vlines(times, link.lows[read], link.highs[read], colors=list(colours), lw=0.9, alpha=0.6)
    axes.scatter(times, link.means[read], s=7, c=list(colours), linewidths=0, zorder=3)
    if link.kept_from_s:
        axes.axvspan(0, link.kept_from_s, color="white", zorder=2)
        axes.text(link.kept_from_s / 2, 0, "not kept", ha="center", color=palette.SLATE, size=8)


def _reach(link: LinkSeries) -> float:
    """A few wild readings may leave the panel; a lasting error does not."""
    read = link.counts > 0
    extremes = np.maximum(-link.lows[read], link.highs[read])
    usual = 1.5 * _SIGMAS * np.median(link.sigmas[read])
    return float(max(min(extremes.max(), 4 * np.quantile(extremes, 0.97)), usual))


def _title(link: LinkSeries, roster: Roster) -> str:
    sensor = MEASUREMENTS[link.kind]
    whose = " – ".join(plot_name(roster, slot) for slot in link.slots)
    columns = "xyz" if link.kind in FIX_KINDS else sensor.columns
    part = f", {columns[link.column]}" if len(columns) > 1 else ""
    share = link.refused.sum() / link.counts.sum()
    return f"{whose}: {sensor.plural}{part} ({share:.0%} of {link.counts.sum():,.0f} refused)"
