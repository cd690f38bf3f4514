"""The caption north of the site, and the legend south of it. RViz has no overlays of its own."""

from collections.abc import Iterator, Sequence

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.reports import Status
from lbekf_ros.offline.drawing import palette
from lbekf_ros.offline.drawing.fleet_scene import FleetScene
from lbekf_ros.offline.drawing.rviz import markers
from lbekf_ros.offline.drawing.rviz.primitives import Marker, label, shape
from lbekf_ros.offline.drawing.rviz.viewport import Viewport

_NAMESPACE = "legend"
_COLUMN, _PER_ROW = 5.6, 10  # an entry's width, in heights of text; and entries in a row
_DASH = np.array([(-1.3, 0, 0), (1.3, 0, 0)])
_RING = markers.outline(
    np.array([(np.cos(a), 0.6 * np.sin(a), 0) for a in np.linspace(0, 2 * np.pi, 17)])
)
_DOT = np.zeros((1, 3))
_AGENT = palette.LABEL_RAMP[1].tolist()
# For each marker namespace: the words, and the marker type, points, width and colour of a sample.
# Lengths are in heights of text.
_ENTRIES: dict[str, tuple[str, int, Floats, float, Sequence[float]]] = {
    "agents": ("estimate", Marker.SPHERE_LIST, _DOT, 0.6, _AGENT),
    "ambiguous": ("ambiguous", Marker.SPHERE_LIST, _DOT, 0.6, palette.AMBIGUOUS_COLOUR),
    "stale": ("stale", Marker.SPHERE_LIST, _DOT, 0.6, palette.STALE_COLOUR),
    "ellipses": ("95% ellipse", Marker.LINE_LIST, _RING, 0.14, _AGENT),
    "dense_ellipses": (
        "full EKF",
        Marker.LINE_LIST,
        _RING.reshape(-1, 2, 3)[::2],
        0.2,
        palette.DENSE_COLOUR,
    ),
    "truth": ("truth", Marker.LINE_LIST, 0.5 * markers.PLUS, 0.09, markers.WHITE),
    "errors": ("error", Marker.LINE_LIST, 0.6 * _DASH, 0.14, markers.WHITE),
    "headings": ("heading", Marker.LINE_LIST, 0.6 * _DASH, 0.18, markers.HEADING_COLOUR),
    "attitudes": ("tilt", Marker.LINE_LIST, 0.5 * markers.ARMS, 0.12, markers.HEADING_COLOUR),
    "velocities": ("1 s ahead", Marker.LINE_LIST, _DASH, 0.12, markers.VELOCITY_COLOUR),
    "beacons": ("has a fix", Marker.LINE_LIST, 0.7 * markers.DIAMOND, 0.15, palette.BEACON_COLOUR),
    "suspect_beacons": (
        "suspect fix",
        Marker.LINE_LIST,
        0.7 * markers.CROSSED,
        0.15,
        palette.SUSPECT_COLOUR,
    ),
    "anchors": ("anchor", Marker.CUBE_LIST, _DOT, 0.9, markers.WHITE),
    "links": ("link", Marker.LINE_LIST, _DASH, 0.07, markers.LINK_COLOUR),
    "suspect_links": ("suspect link", Marker.LINE_LIST, _DASH, 0.2, palette.SUSPECT_COLOUR),
    "walls": ("wall", Marker.LINE_LIST, _DASH, 0.5, markers.WALL_COLOUR),
    "gps_denied": ("no GPS", Marker.LINE_LIST, _DASH, 1.0, palette.DENIED_COLOUR),
}


class Legend:
    """Explains whatever has been drawn so far, so that its entries do not come and go."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def markers(
        self, drawn: list[Marker], scene: FleetScene, view: Viewport, scale: float
    ) -> list[Marker]:
        """The caption and the legend of a scene, whose markers are `drawn`."""
        counts = {status: np.count_nonzero(scene.estimates.status == status) for status in Status}
        not_tracking = {
            s.name.lower(): counts[s] for s in (Status.AMBIGUOUS, Status.STALE) if counts[s]
        }
        self._seen |= {marker.ns for marker in drawn} | not_tracking.keys()
        words = [
            f"{counts[Status.TRACKING]:,} tracking",
            *(f"{n:,} {s}" for s, n in not_tracking.items()),
        ]
        size = "at true size" if scale == 1 else f"magnified {scale:g} times"
        what = "Ellipses and errors" if "errors" in self._seen else "Ellipses"
        caption = f"{', '.join(words)}.  {what} are {size}."
        north = view.centre + view.size * (0, 0.5, 0.5) + (0, 3.6 * view.text_m, 0)
        found = [label(_NAMESPACE, 0, caption, north, 1.25 * view.text_m, markers.WHITE)]
        return found + list(self._entries(view))

    def _entries(self, view: Viewport) -> Iterator[Marker]:
        entries = [entry for name, entry in _ENTRIES.items() if name in self._seen]
        text_m, south = view.text_m, view.centre - view.size * (0, 0.5, 0.5)
        for k, (words, kind, points, width, colour) in enumerate(entries):
            row, column = divmod(k, _PER_ROW)
            in_row = min(len(entries) - row * _PER_ROW, _PER_ROW)
            across = column - (in_row - 1) / 2  # Each row is centred.
            place = south + text_m * np.array([_COLUMN * across, -2.0 - 2.6 * row, 0])
            sample = shape(_NAMESPACE, kind, place + text_m * points, width * text_m, colour)
            sample.id = 2 * k + 1
            yield sample
            below = place - (0, 1.25 * text_m, 0)
            yield label(_NAMESPACE, 2 * k + 2, words, below, text_m, markers.TEXT_COLOUR)
