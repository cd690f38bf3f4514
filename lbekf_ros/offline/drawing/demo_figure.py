"""The demo's figure and animation, from the history of a run."""

import math
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from PIL import Image

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.states import YAW
from lbekf_ros.offline.drawing.fleet_scene import FleetScene
from lbekf_ros.offline.drawing.map_axes import MOST_DETAILED, FleetMap, bounds, magnification
from lbekf_ros.offline.drawing.palette import FAINT, GRID, INK, LABEL_RAMP, SLATE, SUSPECT_COLOUR
from lbekf_ros.offline.drawing.plotting import plot_error_over_time, plot_text, style_axes
from lbekf_ros.offline.result_files import save_figure
from lbekf_ros.offline.scoring.demo_history import DemoHistory

_STYLE: Any = {
    "font.size": 11,
    "axes.titlesize": 12,
    "axes.titlelocation": "left",
    "axes.edgecolor": FAINT,
    "grid.color": GRID,
    "legend.frameon": False,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}
_BLUE = LABEL_RAMP[0]
_CLOSE_UP_AGENTS = 45
_MOST_FRAMES, _FRAME_MS = 50, 100
_OCTREE: Any = 2  # By number, since Pillow 9.0 lacks the enums.
_NO_DITHER: Any = 0

_Box = tuple[float, float, float, float]  # left, bottom, width and height, as shares of the figure


def draw_figure(path: Path, history: DemoHistory, title: str, subtitle: str) -> None:
    """The fleet at the end of the run, beside its error and the band of its links."""
    scenes, backdrop = list(history.scenes), history.backdrop
    low, high = bounds(backdrop, scenes)
    large = len(scenes[-1].slots) > MOST_DETAILED
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(12.8, 7.2))
        figure.text(0.02, 0.945, plot_text(title), size=19, weight="bold")
        figure.text(0.02, 0.903, subtitle, size=12.5, color=SLATE)
        map_box, error_box, third_box = _layout(high - low, backdrop.dimension, large)
        fleet_map = _add_map(figure, map_box, history, low, high)
        _draw_fleet(fleet_map, history, scenes, magnification(backdrop, scenes[-1]))
        _draw_error(figure.add_axes(error_box), history)
        if large:
            detailed = _close_up(figure, third_box, history, fleet_map)
        else:
            detailed = fleet_map
            _draw_band(figure.add_axes(third_box), history)
        _draw_legend(figure, detailed.axes, columns=5)
        save_figure(path, figure)


def draw_animation(path: Path, history: DemoHistory) -> None:
    """A looping GIF of the scenes that the history has kept."""
    scenes = list(history.scenes)
    low, high = bounds(history.backdrop, scenes)
    scale = magnification(history.backdrop, scenes[-1])
    stride = math.ceil(len(scenes) / _MOST_FRAMES)
    aspect = np.clip((high - low)[1] / (high - low)[0], 0.3, 0.8)
    frames = []
    with matplotlib.rc_context(_STYLE | {"font.size": 9}):
        for end in reversed(range(len(scenes), 0, -stride)):  # always includes the last scene
            figure = Figure(figsize=(8, 8 * aspect + 0.6), dpi=100)
            foot = 0.6 / figure.get_figheight()
            view = _add_map(figure, (0.01, foot, 0.98, 0.99 - foot), history, low, high)
            _draw_fleet(view, history, scenes[:end], scale)
            view.axes.set_axis_off()
            _draw_legend(figure, view.axes, columns=4)
            elapsed = scenes[end - 1].estimates.time - history.errors[0].time
            figure.text(0.99, 0.99, f"{elapsed:.1f} s", ha="right", va="top")
            canvas: Any = FigureCanvasAgg(figure)
            canvas.draw()
            frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    # One palette for all frames and no dithering: neither flickers, and the file stays small.
    palette = frames[-1].quantize(96, _OCTREE)
    # Quantizing leaves the background slightly grey, so make it white again.
    palette.putpalette([255 if level > 250 else level for level in palette.getpalette() or ()])
    first, *rest = (frame.quantize(palette=palette, dither=_NO_DITHER) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)


def _layout(extent: Floats, dimension: int, large: bool) -> tuple[_Box, _Box, _Box]:
    """The boxes of the map, of the error, and of the close-up or the band."""
    if dimension == 2 and extent[0] > 2.6 * extent[1]:  # A long site takes the whole width.
        return (0.06, 0.51, 0.92, 0.37), (0.06, 0.18, 0.66, 0.21), (0.78, 0.18, 0.2, 0.21)
    if large:
        return (0.06, 0.17, 0.4, 0.7), (0.55, 0.17, 0.43, 0.14), (0.55, 0.42, 0.43, 0.42)
    map_box = (0.0, 0.06, 0.68, 0.94) if dimension == 3 else (0.055, 0.18, 0.625, 0.69)
    return map_box, (0.755, 0.6, 0.23, 0.24), (0.755, 0.18, 0.23, 0.28)


def _add_map(
    figure: Figure, box: _Box, history: DemoHistory, low: Floats, high: Floats
) -> FleetMap:
    if history.backdrop.dimension == 3:
        axes = figure.add_axes(box, projection="3d", computed_zorder=False, facecolor="none")
    else:
        axes = figure.add_axes(box)
    return FleetMap(axes, history.backdrop, low, high)


def _draw_fleet(view: FleetMap, history: DemoHistory, scenes: list[FleetScene], scale: int) -> None:
    if len(scenes[-1].slots) > MOST_DETAILED:
        view.overview(scenes[-1])
    else:
        view.detail(scenes, scale, YAW in MODELS[history.fleet.model])


def _close_up(figure: Figure, box: _Box, history: DemoHistory, main: FleetMap) -> FleetMap:
    """A few dozen agents from the middle of a large fleet."""
    scene, d = history.scenes[-1], history.backdrop.dimension
    aspect = np.array([1.82, 1.0, 1.0])  # of the panel
    middle = np.median(scene.positions, axis=0)
    centre = scene.positions[np.linalg.norm(scene.positions - middle, axis=1).argmin()]
    # For each agent, the half height of the smallest box around the centre that holds it.
    reach = np.sort(np.abs((scene.positions - centre) / aspect)[:, :d].max(axis=1))
    half = max(reach[_CLOSE_UP_AGENTS], 1.0) * aspect
    view = _add_map(figure, box, history, centre - half, centre + half)
    view.detail([scene], magnification(history.backdrop, scene), YAW in MODELS[history.fleet.model])
    view.axes.set(title="Close-up of the framed part", xlabel="", ylabel="")
    if d == 2:
        corner = centre[0] - half[0], centre[1] - half[1]
        main.axes.add_patch(
            Rectangle(corner, *(2 * half[:2]), fill=False, ec=INK, lw=1.5, zorder=3)
        )
    return view


def _draw_error(axes: Any, history: DemoHistory) -> None:
    times, errors, expected, has_suspect = np.array(history.errors).T
    times -= times[0]
    plot_error_over_time(axes, times, errors, expected, ("actual", "reported"), color=_BLUE, lw=1.8)
    # A percentile, so that a brief spike does not flatten the rest.
    both = np.concatenate([errors, expected])
    top = 1.6 * np.nanpercentile(both, 97) if np.isfinite(both).any() else 1.0
    if has_suspect.any():
        shade = {"color": SUSPECT_COLOUR, "alpha": 0.12, "linewidth": 0}
        axes.fill_between(times, 0, top, where=has_suspect > 0, label="suspect beacon", **shade)
    axes.set(title="RMS position error (m)", xlabel="time (s)", ylim=(0, top))
    axes.margins(x=0)
    style_axes(axes, grid=False)
    axes.legend(loc="upper right", ncol=2, fontsize=9.5, borderaxespad=0, columnspacing=1.0)


def _draw_band(axes: Any, history: DemoHistory) -> None:
    """The adjacency matrix of the links, ordered by label. The narrower its band, the faster."""
    scene = history.scenes[-1]
    labels = np.full(len(history.fleet.roster), -1)  # by slot; -1 if not in the filter
    labels[scene.slots] = scene.estimates.labels
    count = max(labels.max() + 1, 1)
    pairs = labels[scene.links]
    rows, columns = pairs[(pairs >= 0).all(axis=1)].T
    labelled = scene.estimates.labels >= 0
    diagonal = scene.estimates.labels[labelled]
    image = np.ones((count, count, 3))
    image[diagonal, diagonal] = scene.colours[labelled]
    image[rows, columns] = image[columns, rows] = (image[rows, rows] + image[columns, columns]) / 2
    axes.imshow(image, interpolation="nearest")
    axes.set(title="Links after relabeling", xlabel="label", ylabel="label", anchor="W")
    axes.locator_params(integer=True, nbins=4)


def _draw_legend(figure: Figure, axes: Any, columns: int) -> None:
    handles, labels = axes.get_legend_handles_labels()
    for k, handle in enumerate(handles):
        # A collection's first colour may be a trail's faintest, or a stale agent's.
        if isinstance(handle, LineCollection) and len(handle.get_edgecolor()) > 1:
            if labels[k].startswith("95%"):
                handles[k] = Line2D([], [], color=_BLUE, marker="o", ls="", ms=13, mfc="none")
            else:
                handles[k] = Line2D([], [], color=_BLUE, alpha=0.5, lw=2.4)
    if handles:
        figure.legend(
            handles[::-1], labels[::-1], loc="lower center", ncol=columns, markerscale=0.8
        )
