"""Figures of errors: of the banded inverse, and of the filters over their updates."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from lbekf_ros.arrays import Floats
from lbekf_ros.banded.orderings import coordinate_order
from lbekf_ros.offline.drawing.palette import BLUE, INK, ORANGE, RED, SERIES
from lbekf_ros.offline.drawing.plotting import panels, plot_text
from lbekf_ros.offline.paper.bandwidths import INVERSE_BANDWIDTHS, MATRIX_SIZE
from lbekf_ros.offline.paper.sensing import SENSORS, START_VARIANCES, Case
from lbekf_ros.offline.paper.start_positions import Layout
from lbekf_ros.offline.paper.trials import Averages

_LINES = {  # label, colour, dashes, width
    "ekf": ("EKF", ORANGE, "-", 2.6),
    "paper_vr": ("LB-EKF + relabeling, $L$ = 20", BLUE, "-", 1.4),
    "paper_unsorted": ("LB-EKF, unsorted, $L$ = 20", RED, "-.", 1.4),
    "banded": ("banded (the default)", INK, ":", 1.4),
}


def banded_inverse(errors: dict[int, Floats]) -> Figure:
    """Algorithm 1's error against L, for a matrix of each bandwidth."""
    figure, (axes,) = panels(6.4, 4.0)
    for (width, values), colour in zip(errors.items(), SERIES):
        own = [INVERSE_BANDWIDTHS.index(width)]
        axes.plot(INVERSE_BANDWIDTHS, values, "o-", color=colour, markevery=own, label=str(width))
    axes.set(xlabel="$L$", ylabel=r"$\|\breve{A}^{-1} - A^{-1}\|_F \,/\, \|A^{-1}\|_F$")
    axes.set(xlim=(0, INVERSE_BANDWIDTHS[-1]), ylim=(0, None))
    axes.set_title(f"L-banded inverse of a random {MATRIX_SIZE} × {MATRIX_SIZE} matrix")
    axes.legend(title="bandwidth of $A$ (dot)", frameon=False)
    return figure


def total_mse(filters: list[str], averages: Averages) -> Figure:
    """The fleet's total squared error for each filter, and its ratio to the first's."""
    figure, (total, ratio) = panels(9.0, 3.8, columns=2)
    _curves(total, filters, averages.total_mse)
    _logarithmic(total)
    total.set(xlabel="updates", ylabel="total MSE (m²)")
    total.legend(frameon=False)
    _curves(ratio, filters, averages.total_mse / averages.total_mse[0])
    ratio.set(xlabel="updates", ylabel="total MSE / the EKF's")
    figure.suptitle(f"Error of the whole network, mean of {averages.trials} trials")
    return figure


def agent_mse(layout: Layout, filters: list[str], averages: Averages) -> Figure:
    """The squared error of six agents, spread evenly from west to east."""
    order = coordinate_order(layout.points)
    shown = order[np.unique(np.linspace(0, len(order) - 1, 6).round().astype(int))]
    figure, grid = panels(9.0, 5.2, 2, 3)
    for axes, agent in zip(grid, shown):
        _curves(axes, filters, averages.agent_mse[:, :, agent])
        axes.sharey(grid[0])
        _logarithmic(axes)
        role = " (beacon)" if agent in layout.beacons else ""
        axes.set_title(f"agent {plot_text(layout.names[agent][:20])}{role}", size="medium")
    for axes in grid[len(shown) :]:
        axes.remove()
    grid[0].legend(frameon=False, fontsize="small")
    figure.supxlabel("updates", size="medium")
    figure.supylabel("MSE (m²)", size="medium")
    figure.suptitle(f"Error of single agents, mean of {averages.trials} trials")
    return figure


def sensors(results: dict[Case, Averages]) -> Figure:
    """How each kind of reading converges, by Jacobians and by sigma points."""
    figure, grid = panels(10.0, 3.8, columns=len(SENSORS))
    colours = dict(zip(START_VARIANCES, SERIES))
    for axes, name in zip(grid, SENSORS):
        for variance, colour in colours.items():
            for errors, dashes in zip(results[name, variance].agent_mse, ("--", "-")):
                axes.plot(np.sqrt(errors.mean(axis=1)), dashes, color=colour, linewidth=1.3)
        axes.sharey(grid[0])
        _logarithmic(axes)
        axes.set_xlabel("updates")
        axes.set_title(name.replace("_", " "), size="medium")
    handles = [
        Line2D([], [], color=colour, label=f"start {v:g} m²") for v, colour in colours.items()
    ]
    handles += [Line2D([], [], color=INK, linestyle="--", label="Jacobian")]
    handles += [Line2D([], [], color=INK, label="unscented")]
    grid[0].set_ylabel("RMSE (m)")
    grid[-1].legend(handles=handles, frameon=False, fontsize="small")
    trials = next(iter(results.values())).trials
    figure.suptitle(f"Kinds of reading and linearizations, mean of {trials} trials")
    return figure


def _curves(axes: Axes, filters: list[str], values: Floats) -> None:
    for name, curve in zip(filters, values):
        label, colour, dashes, width = _LINES[name]
        axes.plot(curve, dashes, color=colour, linewidth=width, label=label)
    axes.set_xlim(0, values.shape[1] - 1)


def _logarithmic(axes: Axes) -> None:
    """A logarithmic y axis, with plain numbers at 1, 2 and 5."""
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.yaxis.set_minor_formatter(NullFormatter())
