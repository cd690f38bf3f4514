"""A replay's `timeline.png`: its events, and each robot's state, sigma and inputs."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.kinds import MEASUREMENTS
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.offline.drawing import palette
from lbekf_ros.offline.drawing.plotting import TIME_LABEL, plot_name, plot_text, style_axes
from lbekf_ros.offline.story import narrator
from lbekf_ros.offline.story.event_log import Event
from lbekf_ros.offline.story.robot_history import BY_PEERS, STATES, RobotHistory

_MOST_PANELS, _MOST_ROWS, _MOST_KINDS = 6, 100, 4
_STATE_COLOURS = ("#a8dcc8", palette.SLATE, palette.ORANGE, palette.PURPLE)
_INPUTS = {"used": "#9cc7e4", "a quarter refused": "#f0b48a", "all refused": "#b2182b"}
_EVENT_COLOURS = dict(
    zip(
        narrator.KINDS,
        (palette.INK, "#b2182b", palette.RED, palette.BLUE, palette.ORANGE, palette.FAINT),
    )
)
_CURVES: tuple[dict[str, Any], ...] = (
    {"color": palette.RED, "lw": 0.7, "label": "recent corrections to the predicted path"},
    {"color": palette.INK, "lw": 1.2, "label": "sigma of the position"},
)
_WIDTH, _LEFT, _RIGHT, _TOP, _FOOT = 13.0, 1.6, 0.3, 0.75, 0.95  # inches, as are all heights
_EVENT_ROW, _STRIP, _CURVE, _GAP = 0.34, 0.17, 0.9, 0.42
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


def timeline_figure(history: RobotHistory, events: Sequence[Event], roster: Roster) -> Figure:
    """A few robots get a panel each. More get a row each, and of very many only the worst."""
    slots, count = _chosen(history, events, roster)
    duration_s = float(history.bins.edges[-1])
    shown = narrator.foremost(events, duration_s)
    events_height = _EVENT_ROW * max(len(shown), 1)
    if len(slots) <= _MOST_PANELS:
        strips = [_strips(history, slot) for slot in slots]
        body = sum(_CURVE + _STRIP * (1 + len(some)) + _GAP for some in strips)
    else:
        rows_height = max(0.105 * len(slots), min(0.25 * len(slots), 4.0))
        body = rows_height + 2.6 * _GAP
    page = _Page(_TOP + events_height + body + _FOOT, duration_s)
    title = "Events" if events else "No events"
    if len(shown) < len(events):
        title = f"{len(shown)} of {len(events)} events; summary.json has the others"
    _draw_events(page.below(events_height, 0.0, title), shown, duration_s, roster)
    if len(slots) <= _MOST_PANELS:
        _draw_panels(page, history, slots, strips, roster)
    else:
        page.figure.axes[0].tick_params(labelbottom=True)
        _draw_rows(page, rows_height, history, slots, roster)
    some = f"the {len(slots)} most troubled of " * (len(slots) < count)
    title = f"Timeline of {some}{count} robot{'s' * (count != 1)}"
    page.figure.suptitle(title, y=1 - 0.1 / page.height)
    page.figure.supxlabel(TIME_LABEL, y=0.45 / page.height, fontsize=10)
    keys = [*zip(STATES, _STATE_COLOURS), *((f"input: {k}", c) for k, c in _INPUTS.items())]
    handles = [Patch(facecolor=colour, label=label) for label, colour in keys]
    handles.append(Patch(facecolor="white", edgecolor=palette.FAINT, label="nothing came"))
    page.figure.legend(handles=handles, loc="lower center", ncol=8, frameon=False, fontsize=9)
    return page.figure


class _Page:
    """Stacks axes from the top down. An automatic layout of so many would take seconds."""

    def __init__(self, height: float, duration_s: float) -> None:
        self.figure, self.height = Figure(figsize=(_WIDTH, height)), height
        self._duration_s, self._bottom = duration_s, height - _TOP

    def below(self, height: float, gap: float, title: str = "") -> Axes:
        """Axes of the full width, under the last ones."""
        self._bottom -= gap + height
        axes = self.beside(height, _LEFT, _WIDTH - _LEFT - _RIGHT, title)
        axes.tick_params(labelbottom=False)
        return axes

    def skip(self, height: float) -> None:
        """Move down."""
        self._bottom -= height

    def beside(self, height: float, left: float, width: float, title: str) -> Axes:
        """Axes that end as far down as the last ones."""
        box = left / _WIDTH, self._bottom / self.height, width / _WIDTH, height / self.height
        axes = self.figure.add_axes(box, xlim=(0, self._duration_s))
        axes.set_title(title, loc="left", fontsize=11, pad=3, y=1.0)
        axes.tick_params(labelsize=8)
        return axes


def _chosen(history: RobotHistory, events: Sequence[Event], roster: Roster) -> tuple[Ints, int]:
    """The robots to show, and how many there are. Anchors count only in a survey of them alone."""
    states = history.states[:, : history.bins.used]
    there = np.isfinite(states).any(axis=1) | ~roster.optional[: len(states)]
    moving = there & ~roster.is_station[: len(states)]
    slots = np.flatnonzero(moving if moving.any() else there)
    trouble = np.zeros(len(roster))
    trouble[: len(states)] = (states > 0).mean(axis=1)
    for event in events:
        trouble[roster.slots.find_all(event.names)] += event.kind != narrator.STATE
    return np.sort(slots[np.argsort(-trouble[slots], kind="stable")[:_MOST_ROWS]]), len(slots)


def _draw_events(axes: Axes, events: list[Event], duration_s: float, roster: Roster) -> None:
    style_axes(axes)
    axes.grid(False, axis="y")
    for row, event in enumerate(events):
        ends = event.start_s, event.start_s + event.lasted_s(duration_s)
        style: dict[str, Any] = {"color": _EVENT_COLOURS[event.kind], "clip_on": False}
        axes.plot(ends, [row + 0.27] * 2, "|-", lw=5, ms=7, mew=1.5, solid_capstyle="butt", **style)
        names = listed([plot_name(roster, roster.slot(name)) for name in event.names], 4)
        text = plot_text(textwrap.shorten(event.text, 110, placeholder=" …"))
        text = f"{names}{': ' * bool(names)}{text}  ({event.when})"
        room = 1 - len(text) / 165  # of the width, beside a text that is this long
        left = max(min(event.start_s, room * duration_s), 0.003 * duration_s)
        axes.text(left, row + 0.1, text, fontsize=9, va="bottom", clip_on=True)
    axes.set_ylim(max(len(events), 1) - 0.5, -0.5)
    axes.set_yticks(range(len(events)), [event.kind for event in events])


def _strips(history: RobotHistory, slot: int) -> list[str]:
    return [kind for kind in _kinds(history) if history.inputs[kind][0][slot].any()]


def _kinds(history: RobotHistory) -> list[str]:
    """Motion first, and then the measurements."""
    order = [*MEASUREMENTS, BY_PEERS]
    return sorted(history.inputs, key=lambda kind: order.index(kind) if kind in order else -1)


def _draw_panels(
    page: _Page, history: RobotHistory, slots: Ints, strips: list[list[str]], roster: Roster
) -> None:
    edges, used = history.bins.edges, history.bins.used
    for slot, kinds in zip(slots.tolist(), strips):
        curve = page.below(_CURVE, _GAP, plot_name(roster, slot))
        for values, style in zip((history.corrections, history.sigmas), _CURVES):
            curve.plot(np.repeat(edges, 2)[1:-1], np.repeat(values[slot, :used], 2), **style)
        low, high = _sigma_limits(history.sigmas[slots])
        curve.set_ylim(low / 2, high)  # First, or Matplotlib warns of a robot with no values.
        curve.set_yscale("log")
        curve.set_ylabel("m", fontsize=8)
        if slot == slots[0]:
            place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0}
            curve.legend(ncol=2, frameon=False, fontsize=8, borderaxespad=0.1, **place)
        curve.yaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 50 * low else (1,)))
        curve.yaxis.set_major_formatter(_PLAIN)
        curve.yaxis.set_minor_formatter(NullFormatter())
        style_axes(curve)
        axes = page.below(_STRIP * (1 + len(kinds)), 0.0)
        _draw_states(axes, history, np.array([slot]), 0)
        for row, kind in enumerate(kinds, 1):
            _draw_inputs(axes, history, kind, np.array([slot]), row)
            axes.axhline(row - 0.5, color="white", lw=1.5)
        axes.set_ylim(len(kinds) + 0.5, -0.5)
        axes.set_yticks(range(1 + len(kinds)), ["state", *map(_input_label, kinds)])
        axes.tick_params(labelbottom=True, pad=1.5)


def _draw_rows(
    page: _Page, height: float, history: RobotHistory, slots: Ints, roster: Roster
) -> None:
    page.skip(height + 2.6 * _GAP)
    kinds = [kind for kind in _kinds(history) if history.inputs[kind][0][slots].any()]
    if len(kinds) > _MOST_KINDS:  # Those that were refused stay.
        refused = sorted(kinds, key=lambda kind: -_refused_share(history, kind, slots))
        kinds = [kind for kind in kinds if kind in refused[:_MOST_KINDS]]
    titles = ["state", "sigma (m)", *map(_input_label, kinds)]
    pitch = (_WIDTH - _LEFT - _RIGHT + 0.15) / len(titles)
    columns = [
        page.beside(height, _LEFT + k * pitch, pitch - 0.15, title)
        for k, title in enumerate(titles)
    ]
    _draw_states(columns[0], history, slots, 0)
    sigmas = history.sigmas[slots, : history.bins.used]
    image = _draw_cells(columns[1], history, sigmas, 0, "viridis", LogNorm(*_sigma_limits(sigmas)))
    scale = columns[1].inset_axes((0.0, 1 + 0.24 / height, 1.0, 0.08 / height))
    page.figure.colorbar(image, cax=scale, orientation="horizontal", format=_PLAIN)
    scale.xaxis.set_minor_formatter(NullFormatter())
    scale.tick_params(which="both", labelsize=7, top=True, bottom=False, pad=1)
    scale.tick_params(labeltop=True, labelbottom=False)
    for axes, kind in zip(columns[2:], kinds):
        _draw_inputs(axes, history, kind, slots, 0)
    for axes in columns:
        axes.set(ylim=(len(slots) - 0.5, -0.5), yticks=[])
        axes.locator_params(axis="x", nbins=4)
        borders = np.arange(5, len(slots), 5) - 0.5
        axes.hlines(borders, *axes.get_xlim(), colors=palette.SLATE, linewidths=0.3)
    for row, slot in enumerate(slots.tolist()):  # Plain texts cost far less than ticks.
        size, place = 9 if len(slots) < 30 else 6.5, columns[0].get_yaxis_transform()
        name = plot_name(roster, slot)
        columns[0].text(-0.02, row, name, size=size, ha="right", va="center", transform=place)


def _refused_share(history: RobotHistory, kind: str, slots: Ints) -> float:
    came, refused = history.inputs[kind]
    return float(refused[slots].sum() / came[slots].sum())


def _sigma_limits(sigmas: Any) -> tuple[float, float]:
    """At least a decade, so that a steady sigma looks steady."""
    known = sigmas[sigmas > 0]
    low, high = (known.min() / 1.3, known.max() * 1.3) if known.size else (0.1, 1.0)
    return float(low), float(max(high, 10 * low))


def _input_label(kind: str) -> str:
    return "measured by others" if kind == BY_PEERS else kind


def _draw_states(axes: Axes, history: RobotHistory, slots: Ints, row: int) -> None:
    states = history.states[slots, : history.bins.used]
    _draw_classes(axes, history, states, row, _STATE_COLOURS)


def _draw_inputs(axes: Axes, history: RobotHistory, kind: str, slots: Ints, row: int) -> None:
    came, refused = (part[slots, : history.bins.used] for part in history.inputs[kind])
    classes = np.where(came > 0, (4 * refused >= came) + 1.0 * (refused >= came), np.nan)
    _draw_classes(axes, history, classes, row, list(_INPUTS.values()))


def _draw_classes(
    axes: Axes, history: RobotHistory, classes: Any, row: int, colours: Sequence[str]
) -> None:
    scale = Normalize(-0.5, len(colours) - 0.5)
    _draw_cells(axes, history, classes, row, ListedColormap(list(colours)), scale)


def _draw_cells(
    axes: Axes, history: RobotHistory, cells: Any, row: int, colours: Any, scale: Normalize
) -> Any:
    """A row of cells for each robot, from this row down."""
    rows: Floats = row - 0.5 + np.arange(len(cells) + 1.0)
    cells = np.ma.masked_invalid(cells)
    return axes.pcolormesh(history.bins.edges, rows, cells, cmap=colours, norm=scale)
