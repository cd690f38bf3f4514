"""A replay's plot of the learned values over time."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.file.calibration_section import DEFAULTS
from lbekf_ros.fleet.reports import Learned
from lbekf_ros.messages.diagnostic_reports import deviation
from lbekf_ros.offline.drawing.calibration_history import CalibrationHistory
from lbekf_ros.offline.drawing.plotting import plot_text, style_axes

_COLOURS = 10  # in Matplotlib's cycle; a panel with more values than this is a crowd
_NAMED_IN_A_CROWD = 5


def calibration_figure(history: CalibrationHistory) -> Figure:
    """A panel for each quantity. In a crowd, only the values that moved most are named."""
    times, values, sigmas = history.arrays()
    learned = list(history.latest.values())
    quantities = np.array([one.quantity for one in learned])
    order = {name: place for place, name in enumerate(DEFAULTS)}
    panels = sorted(set(quantities.tolist()), key=lambda name: (order.get(name, len(order)), name))
    across = 1 if len(panels) < 3 else 2 if len(panels) < 9 else 3
    down = max(math.ceil(len(panels) / across), 1)
    figure = Figure(figsize=(2 + 5 * across, 0.8 + 2.3 * down), constrained_layout=True)
    if not panels:
        figure.text(0.5, 0.5, "No calibration value was learned.", ha="center")
        return figure
    owners = dict.fromkeys(one.of for one in learned if one.of)
    owner_colours = {owner: number % _COLOURS for number, owner in enumerate(owners)}
    elapsed = times - times[0]
    for number, quantity in enumerate(panels, 1):
        first = figure.axes[0] if figure.axes else None
        axes = figure.add_subplot(down, across, number, sharex=first)
        columns = np.flatnonzero(quantities == quantity)
        latest = [learned[column] for column in columns]
        _draw_panel(axes, elapsed, values[:, columns], sigmas[:, columns], latest, owner_colours)
    figure.suptitle("Learned values, ± one sigma. Dashed: the log could not determine it.")
    figure.supxlabel("time since the first step (s)", fontsize=10)
    return figure


def _draw_panel(
    axes: Axes,
    times: Floats,
    values: Floats,
    sigmas: Floats,
    learned: Sequence[Learned],
    owner_colours: dict[str, int],
) -> None:
    """One quantity's K values and sigmas, (T, K). `learned` has the latest of each."""
    title = learned[0].quantity
    named = list(range(len(learned)))
    if len(learned) > _COLOURS:
        named = sorted(named, key=lambda k: -deviation(learned[k]))[:_NAMED_IN_A_CROWD]
        title += f": all {len(learned)}, and the {len(named)} that moved most"
        axes.plot(times, np.delete(values, named, axis=1), color="0.7", linewidth=0.5, zorder=1)
    # An owner keeps its colour from panel to panel, unless two in this one would share it.
    colours = [owner_colours.get(learned[k].of, 0) for k in named]
    if len(set(colours)) < len(named):
        colours = list(range(len(named)))
    marker = "." if len(times) < 10 else ""
    lines = []
    for k, colour in zip(named, colours):
        value, sigma = values[:, k], sigmas[:, k]
        axes.fill_between(times, value - sigma, value + sigma, color=f"C{colour}", alpha=0.15, lw=0)
        dashes = "-" if learned[k].determined else "--"
        lines += axes.plot(times, value, dashes + marker, color=f"C{colour}", linewidth=1.2)
    labels = [f"{plot_text(learned[k].of[:20]) or 'fleet'}: {learned[k].value:.3g}" for k in named]
    # Matplotlib before 3.10 leaves out a label that starts with an underscore.
    labels = [f" {label}" if label.startswith("_") else label for label in labels]
    axes.legend(
        lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=7
    )
    # The first, wide bands would flatten the rest, so the last ones set the scale.
    ends = [(one.value - one.sigma, one.value + one.sigma, one.declared) for one in learned]
    shown = np.concatenate([values.ravel(), np.ravel(ends)])
    shown = shown[np.isfinite(shown)]
    if len(shown):
        margin = 0.1 * (shown.max() - shown.min()) + 1e-6
        axes.set_ylim(shown.min() - margin, shown.max() + margin)
    axes.set_title(title, loc="left", fontsize=10)
    style_axes(axes)
