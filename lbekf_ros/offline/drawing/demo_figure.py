"""The demo's figure and animation, from the history of a run."""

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

from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.offline.drawing.fleet_scene import LABEL_RAMP, SUSPECT_COLOUR, FleetScene
from lbekf_ros.offline.drawing.map_axes import (
    FAINT,
    INK,
    MOST_DETAILED,
    FleetMap,
    bounds,
    magnification,
)
from lbekf_ros.offline.result_files import plot_text
from lbekf_ros.offline.scoring.demo_history import History

_STYLE: Any = {
    "font.size": 11,
    "axes.titlesize": 12,
    "axes.titlelocation": "left",
    "axes.edgecolor": FAINT,
    "grid.color": "#e4e7ec",
    "legend.frameon": False,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}
_BLUE = LABEL_RAMP[0] / 255
_CLOSE_UP_AGENTS = 45
_MOST_FRAMES, _FRAME_MS = 50, 100
_OCTREE: Any = 2  # By number, since Pillow 9.0 lacks the enums.
_NO_DITHER: Any = 0


def draw_figure(path: Path, history: History, title: str, subtitle: str) -> None:
    """The fleet at the end of the run, beside its error and the band of its links."""
    pictures, backdrop = list(history.pictures), history.backdrop
    low, high = bounds(backdrop, pictures)
    large = len(pictures[-1].slots) > MOST_DETAILED
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(12.8, 7.2))
        figure.text(0.02, 0.945, plot_text(title), size=19, weight="bold")
        figure.text(0.02, 0.903, subtitle, size=12.5, color="#5b6270")
        # (left, bottom, width, height) of the map, the error and the third panel.
        if high[0] - low[0] > 2.6 * (high[1] - low[1]) and backdrop.dimension == 2:
            boxes = [(0.06, 0.51, 0.92, 0.37), (0.06, 0.18, 0.66, 0.21), (0.78, 0.18, 0.2, 0.21)]
        elif large:
            boxes = [(0.06, 0.17, 0.4, 0.7), (0.55, 0.17, 0.43, 0.14), (0.55, 0.42, 0.43, 0.42)]
        else:
            boxes = [
                (0.055, 0.18, 0.625, 0.69),
                (0.755, 0.6, 0.23, 0.24),
                (0.755, 0.18, 0.23, 0.28),
            ]
        if backdrop.dimension == 3 and not large:
            boxes[0] = (0.0, 0.06, 0.68, 0.94)

        main = _map(figure, boxes[0], history, low, high)
        _draw_fleet(main, history, pictures, magnification(backdrop, pictures[-1]))
        _draw_error(figure.add_axes(boxes[1]), history)
        if large:
            main = _close_up(figure, boxes[2], history, main)
        else:
            _draw_band(figure.add_axes(boxes[2]), history)
        _draw_legend(figure, main.axes, columns=5)
        figure.savefig(path, dpi=150)


def draw_animation(path: Path, history: History) -> None:
    """A looping GIF of the pictures that the history has kept."""
    pictures = list(history.pictures)
    low, high = bounds(history.backdrop, pictures)
    scale = magnification(history.backdrop, pictures[-1])
    stride = -(-len(pictures) // _MOST_FRAMES)
    shape = np.clip((high - low)[1] / (high - low)[0], 0.3, 0.8)
    frames = []
    with matplotlib.rc_context(_STYLE | {"font.size": 9}):
        for end in range(len(pictures), 0, -stride)[::-1]:
            figure = Figure(figsize=(8, 8 * shape + 0.6), dpi=100)
            foot = 0.6 / figure.get_figheight()
            view = _map(figure, (0.01, foot, 0.98, 0.99 - foot), history, low, high)
            _draw_fleet(view, history, pictures[:end], scale)
            view.axes.set_axis_off()
            _draw_legend(figure, view.axes, columns=4)
            elapsed = pictures[end - 1].estimates.time - history.samples[0].time
            figure.text(0.99, 0.99, f"{elapsed:.1f} s", ha="right", va="top")
            canvas: Any = FigureCanvasAgg(figure)
            canvas.draw()
            frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    # One palette for all frames and no dithering: neither flickers, and the file stays small.
    palette = frames[-1].quantize(96, _OCTREE)
    palette.putpalette([255 if level > 250 else level for level in palette.getpalette() or ()])
    first, *rest = (frame.quantize(palette=palette, dither=_NO_DITHER) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)


def _map(figure: Figure, box: Any, history: History, low: Any, high: Any) -> FleetMap:
    solid = {"projection": "3d", "computed_zorder": False, "facecolor": "none"}
    axes = figure.add_axes(box, **(solid if history.backdrop.dimension == 3 else {}))
    return FleetMap(axes, history.backdrop, low, high)


def _draw_fleet(view: FleetMap, history: History, pictures: list[FleetScene], scale: int) -> None:
    if len(pictures[-1].slots) > MOST_DETAILED:
        view.overview(pictures[-1])
    else:
        view.detail(pictures, scale, MODELS[history.fleet.model].has_heading)


def _close_up(figure: Figure, box: Any, history: History, main: FleetMap) -> FleetMap:
    """A few dozen agents from the middle of a large fleet."""
    picture, d = history.pictures[-1], history.backdrop.dimension
    shape = np.array([1.82, 1.0, 1.0])
    middle = np.median(picture.positions, axis=0)
    centre = picture.positions[np.linalg.norm(picture.positions - middle, axis=1).argmin()]
    reach = np.sort(np.abs((picture.positions - centre) / shape)[:, :d].max(axis=1))
    half = max(reach[_CLOSE_UP_AGENTS], 1.0) * shape
    view = _map(figure, box, history, centre - half, centre + half)
    view.detail(
        [picture], magnification(history.backdrop, picture), MODELS[history.fleet.model].has_heading
    )
    view.axes.set(title="Close-up of the framed part", xlabel="", ylabel="")
    if d == 2:
        corner = centre[0] - half[0], centre[1] - half[1]
        main.axes.add_patch(
            Rectangle(corner, *(2 * half[:2]), fill=False, ec=INK, lw=1.5, zorder=3)
        )
    return view


def _draw_error(axes: Any, history: History) -> None:
    times, errors, expected, spoofed = np.array(history.samples).T
    times -= times[0]
    dot = "." if len(times) < 20 else ""
    axes.plot(times, errors, f"{dot}-", color=_BLUE, linewidth=1.8, label="actual")
    axes.plot(times, expected, f"{dot}--", color=INK, linewidth=1.2, label="reported")
    both = np.concatenate([errors, expected])
    top = 1.6 * np.nanpercentile(both, 97) if np.isfinite(both).any() else 1.0
    if spoofed.any():
        shade = {"color": SUSPECT_COLOUR, "alpha": 0.12, "linewidth": 0}
        axes.fill_between(times, 0, top, where=spoofed > 0, label="suspect beacon", **shade)
    axes.set(title="RMS position error (m)", xlabel="time (s)", ylim=(0, top))
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper right", ncol=2, fontsize=9.5, borderaxespad=0, columnspacing=1.0)


def _draw_band(axes: Any, history: History) -> None:
    """Who is linked to whom, in the filter's order: the band that makes it fast."""
    picture, labels = history.pictures[-1], np.full(len(history.fleet.roster), -1)
    labels[picture.slots] = picture.estimates.labels
    count = max(labels.max() + 1, 1)
    pairs = labels[picture.links]
    rows, columns = pairs[(pairs >= 0).all(axis=1)].T
    labelled = picture.estimates.labels >= 0
    own = picture.estimates.labels[labelled]
    image = np.ones((count, count, 3))
    image[own, own] = picture.colours[labelled]
    image[rows, columns] = image[columns, rows] = (image[rows, rows] + image[columns, columns]) / 2
    axes.imshow(image, interpolation="nearest")
    axes.set(title="Links after relabeling", xlabel="label", ylabel="label", anchor="W")
    axes.locator_params(integer=True, nbins=4)


def _draw_legend(figure: Figure, axes: Any, columns: int) -> None:
    handles, labels = axes.get_legend_handles_labels()
    for k, handle in enumerate(handles):
        # A collection's first colour may be a trail's faintest, or a stale agent's.
        if isinstance(handle, LineCollection) and len(handle.get_edgecolor()) > 1:
            ring = labels[k].startswith("95%")
            looks: Any = {"marker": "o", "ls": "", "ms": 13, "mfc": "none"} if ring else {"lw": 2.4}
            handles[k] = Line2D([], [], color=_BLUE, alpha=1.0 if ring else 0.5, **looks)
    if handles:
        figure.legend(
            handles[::-1], labels[::-1], loc="lower center", ncol=columns, markerscale=0.8
        )
