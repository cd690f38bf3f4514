"""The part of the map that RViz shows. The camera, the legend and every size are fitted to it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.offline.drawing.fleet_scene import Backdrop

_ASPECT = 1.14  # of the 3-D panel in the shipped config
_MARGINS = 1.4  # its height over the site's, which leaves room for the caption and the legend
_LINES = 50  # of text, in that height
_SMALLEST_M = 3.0  # the shortest side of a site
_ROOM_M = 5.0  # where the site is not known, each robot gets a square with this side
_PLACING_KINDS = ("start", "gps", "position")


def view_frame(namespace: str) -> str:
    """The frame on TF at the centre of the view, for the visualizer in this namespace."""
    return f"{namespace.strip('/')}/fleet_view".lstrip("/")


@dataclass(frozen=True)
class Viewport:
    """A box in the map.

    Attributes:
        follows: whether it moves to the robots, because the fleet file does not say where
            they will be.
    """

    centre: Floats  # (3,)
    size: Floats  # (3,)
    follows: bool

    @classmethod
    def of(cls, fleet: Fleet, backdrop: Backdrop) -> "Viewport":
        """A scenario's site, or what holds the anchors and starts, or else room for the robots."""
        known = fleet.roster.start[:, :3]
        known = known[np.isfinite(known).all(axis=1)]
        if backdrop.size is not None:
            placed = len(backdrop.anchors) or any(s.kind in _PLACING_KINDS for s in fleet.inputs)
            return cls(backdrop.size / 2, backdrop.size, follows=not (placed or len(known)))
        side = _ROOM_M * math.sqrt(max(int((~fleet.roster.optional).sum()), 1))
        room = np.array([side, side, 0.0])
        if not len(known):
            return cls(np.zeros(3), room, follows=True)
        # Anchors bound a site. Starts only say where its robots set out from.
        least = [_SMALLEST_M, _SMALLEST_M, 0.0] if len(backdrop.anchors) > 2 else room
        centre = (known.min(axis=0) + known.max(axis=0)) / 2
        return cls(centre, np.maximum(np.ptp(known, axis=0), least), follows=False)

    def following(self, positions: Floats) -> "Viewport":
        """This view while it holds the robots, so that the camera stands still; or a new one."""
        if not self.follows or not len(positions):
            return self
        low, high = positions.min(axis=0), positions.max(axis=0)
        reach = np.maximum(self.centre - low, high - self.centre)
        if (reach[:2] <= 0.55 * self.size[:2]).all():
            return self
        return replace(self, centre=(low + high) / 2, size=np.maximum(self.size, high - low))

    @property
    def height_m(self) -> float:
        """How much of the ground the panel spans, from its bottom to its top."""
        east, north, up = self.size.tolist()
        return max(_MARGINS * math.hypot(north, up), 1.12 * east / _ASPECT)

    @property
    def text_m(self) -> float:
        """The height of text that reads well at that distance."""
        return self.height_m / _LINES

    def unit_m(self, agents: int) -> float:
        """An agent's drawn size, so that a crowd still leaves room for its ellipses."""
        return min(0.7 * self.text_m, 0.22 * self.size[:2].max() / math.sqrt(agents + 1))
