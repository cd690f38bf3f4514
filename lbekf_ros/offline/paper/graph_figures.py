"""Figures of graphs: labelings, the network with its ellipses, and the growth of the bandwidth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lbekf_ros.arrays import Floats
from lbekf_ros.banded.orderings import coordinate_order, labels_of
from lbekf_ros.offline.drawing.ellipse_geometry import outlines, semi_axes
from lbekf_ros.offline.drawing.palette import BLUE, FAINT, GRID, INK, ORANGE, RED, SERIES
from lbekf_ros.offline.drawing.plotting import panels, plot_text
from lbekf_ros.offline.paper.bandwidths import SCAN_AGENTS, Graph, growth_exponent
from lbekf_ros.offline.paper.start_positions import Layout
from lbekf_ros.offline.paper.trials import RADIUS, Trial

_ELLIPSE_LEVEL = 20  # of the squared Mahalanobis distance, as in the paper
_MOST_NAMES = 60


def labelings(graphs: dict[str, Graph]) -> Figure:
    """Graphs with the labels that Algorithm 3 gives them."""
    figure, grid = panels(8.0, 3.4, columns=len(graphs))
    for axes, (name, graph) in zip(grid, graphs.items()):
        _links(axes, graph, INK)
        axes.plot(*graph.points.T, "o", ms=19, mfc="white", mec=BLUE, mew=1.5)
        for (x, y), label in zip(graph.points, labels_of(coordinate_order(graph.points))):
            axes.text(x, y, str(label + 1), ha="center", va="center_baseline", color=INK)
        axes.set_title(f"{name}: bandwidth {graph.bandwidth('sort')}")
        axes.set_aspect("equal", "datalim")
        axes.margins(0.09)
        axes.set_axis_off()
    return figure


def network(layout: Layout, graph: Graph) -> Figure:
    """The starting positions and links, beside the Laplacian's pattern before and after sorting."""
    figure, (site, *patterns) = panels(11.0, 4.0, columns=3)
    _links(site, graph, FAINT)
    _agents(site, layout, layout.points, 5.5)
    if len(layout.names) <= _MOST_NAMES:
        for name, point in zip(layout.names, layout.points):
            site.annotate(plot_text(name[:20]), point, (3, 3), textcoords="offset points", size=7)
    site.set_title(f"{len(layout.names)} agents, {len(layout.beacons)} beacons (squares)")
    agents = np.arange(len(layout.names))
    labelings = {"none": agents, "sort": labels_of(coordinate_order(layout.points))}
    for axes, (ordering, labels), title in zip(patterns, labelings.items(), ("given", "sorted")):
        pattern = np.eye(len(agents))
        pattern[labels[graph.i], labels[graph.j]] = pattern[labels[graph.j], labels[graph.i]] = 0.6
        edges = (0.5, len(agents) + 0.5, len(agents) + 0.5, 0.5)
        axes.imshow(np.ma.masked_equal(pattern, 0), "Blues", vmin=0, extent=edges)
        axes.set(title=f"Laplacian, {title}: bandwidth {graph.bandwidth(ordering)}", xlabel="label")
        axes.locator_params(integer=True)
        axes.spines[:].set_visible(True)
        axes.grid(False)
    return figure


def ellipses(layout: Layout, trial: Trial) -> Figure:
    """The last covariances of a trial's first two filters: the EKF, and LB-EKF with relabeling."""
    figure, (axes,) = panels(6.4, 6.6)
    _links(axes, Graph.within(trial.truth), GRID)
    patches = []
    filters = {"EKF": ORANGE, "LB-EKF + relabeling": BLUE}
    for (label, colour), mean, marginals in zip(filters.items(), trial.means, trial.marginals):
        polygons = outlines(mean, semi_axes(marginals, _ELLIPSE_LEVEL), sides=80)
        fill = colour + "48"  # translucent, so that the overlap has a colour of its own
        axes.add_collection(
            PolyCollection(list(polygons), facecolor=fill, edgecolor=colour, lw=0.8)
        )
        patches.append(Patch(facecolor=fill, edgecolor=colour, label=label))
    _agents(axes, layout, trial.truth, 3.5)
    handles = [*patches, *axes.lines]
    axes.legend(handles=handles, ncol=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    updates = trial.squared_errors.shape[1] - 1
    axes.set_title(
        f"Covariance ellipses at level {_ELLIPSE_LEVEL}, after {updates} updates", pad=30
    )
    return figure


def scan_statistic(scans: dict[float, Floats]) -> Figure:
    """Theorem 1's bound against the number of agents, at each density."""
    figure, (axes,) = panels(7.6, 4.6)
    agents = np.array(SCAN_AGENTS)
    axes.loglog(
        agents, agents - 1, "--", color=INK, linewidth=1.2, label="widest labeling, $N - 1$"
    )
    for (rate, bounds), colour in reversed(list(zip(scans.items(), SERIES))):
        mean, spread = bounds.mean(axis=1), 2 * bounds.std(axis=1, ddof=1)
        label = rf"$\lambda$ = {rate:g} / m², $\propto N^{{{growth_exponent(bounds):.2f}}}$"
        axes.plot(agents, mean, color=colour, label=label)
        axes.fill_between(agents, mean - spread, mean + spread, color=colour, alpha=0.2, lw=0)
        axes.plot(agents, RADIUS * np.sqrt(rate * agents), ":", color=colour, linewidth=1)
    axes.plot([], [], ":", color=INK, label=r"one strip's mean, $r \sqrt{\lambda N}$")
    axes.set(xlabel="agents, $N$", ylabel=r"bound on the bandwidth, $\varphi_{\max}$")
    axes.set(xlim=agents[[0, -1]], ylim=(8, 2000))
    axes.set_title(f"Random geometric graphs, $r$ = {RADIUS:g} m: mean ± 2 standard deviations")
    axes.legend(frameon=False, fontsize="small", loc="lower right")
    return figure


def _links(axes: Axes, graph: Graph, colour: str) -> None:
    segments = np.stack([graph.points[graph.i], graph.points[graph.j]], axis=1)
    axes.add_collection(LineCollection(list(segments), color=colour, linewidth=0.8, zorder=0.8))


def _agents(axes: Axes, layout: Layout, points: Floats, size: float) -> None:
    others = np.delete(points, layout.beacons, axis=0)
    axes.plot(*others.T, "o", ms=size * 0.85, color=INK, label="agent")
    axes.plot(*points[layout.beacons].T, "s", ms=size, color=RED, label="beacon")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", "datalim")
    axes.grid(False)
