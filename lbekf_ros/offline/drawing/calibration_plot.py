"""A replay's plot of the learned values over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.file.calibration_section import DEFAULTS
from lbekf_ros.fleet.reports import Learned
from lbekf_ros.offline.drawing.calibration_history import CalibrationHistory
from lbekf_ros.offline.replay.finding_log import deviation
from lbekf_ros.offline.result_files import plot_text

_COLOURS, _NAMED_IN_A_CROWD = 10, 5


def calibration_figure(history: CalibrationHistory) -> Figure:
    """A panel for each quantity. In a crowd, only the values that moved most are named."""
    times, values, sigmas = history.arrays()
    learned = list(history.latest.values())
    quantities = np.array([one.quantity for one in learned])
    order = {name: place for place, name in enumerate(DEFAULTS)}
    panels = sorted(set(quantities.tolist()), key=lambda name: (order.get(name, len(order)), name))
    across = 1 if len(panels) < 3 else 2 if len(panels) < 9 else 3
    down = max(-(-len(panels) // across), 1)
    figure = Figure(figsize=(2 + 5 * across, 0.8 + 2.3 * down), constrained_layout=True)
    if not panels:
        figure.text(0.5, 0.5, "No calibration value was learned.", ha="center")
        return figure
    owners = {name: k for k, name in enumerate(dict.fromkeys(one.of for one in learned if one.of))}
    first = None
    for place, quantity in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, place, sharex=first)
        columns, first = np.flatnonzero(quantities == quantity), first or axes
        ones = [learned[column] for column in columns]
        _draw(axes, times - times[0], values[:, columns], sigmas[:, columns], ones, owners)
    figure.suptitle("Learned values, ± one sigma. Dashed: the log could not determine it.")
    figure.supxlabel("time since the first step (s)", fontsize=10)
    return figure


def _draw(
    axes: Axes,
    times: Floats,
    values: Floats,
    sigmas: Floats,
    learned: Sequence[Learned],
    owners: dict[str, int],
) -> None:
    named, title = list(range(len(learned))), learned[0].quantity
    if len(learned) > _COLOURS:
        named = sorted(named, key=lambda k: -deviation(learned[k]))[:_NAMED_IN_A_CROWD]
        title += f": all {len(learned)}, and the {len(named)} that moved most"
        axes.plot(times, np.delete(values, named, axis=1), color="0.7", linewidth=0.5, zorder=1)
    # An owner keeps its colour from panel to panel, unless two in this one would share it.
    colours = [owners.get(learned[k].of, 0) % _COLOURS for k in named]
    lines = []
    for k, colour in zip(named, colours if len(set(colours)) == len(named) else range(len(named))):
        value, sigma = values[:, k], sigmas[:, k]
        axes.fill_between(times, value - sigma, value + sigma, color=f"C{colour}", alpha=0.15, lw=0)
        style = ("-" if learned[k].determined else "--") + "." * (len(times) < 10)
        lines += axes.plot(times, value, style, color=f"C{colour}", linewidth=1.2)
    labels = [f"{plot_text(learned[k].of[:20]) or 'fleet'}: {learned[k].value:.3g}" for k in named]
    # Matplotlib before 3.10 leaves out a label that starts with an underscore.
    labels = [" " * label.startswith("_") + label for label in labels]
    axes.legend(
        lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=7
    )
    # The first, wide bands would flatten the rest, so the last ones set the scale.
    ends = [(one.value - one.sigma, one.value + one.sigma, one.declared) for one in learned]
    shown = np.concatenate([values.ravel(), np.ravel(ends)])
    if len(shown := shown[np.isfinite(shown)]):
        margin = 0.1 * (shown.max() - shown.min()) + 1e-6
        axes.set_ylim(shown.min() - margin, shown.max() + margin)
    axes.set_title(title, loc="left", fontsize=10)
    axes.grid(alpha=0.25)
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
