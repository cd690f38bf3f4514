"""One scene after another as `MarkerArray` messages, with a view that follows the fleet."""

from typing import Any

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.offline.drawing.fleet_scene import Backdrop, FleetScene
from lbekf_ros.offline.drawing.rviz.legend import Legend
from lbekf_ros.offline.drawing.rviz.markers import frozen_notice, legible_scale, markers
from lbekf_ros.offline.drawing.rviz.primitives import marker_array
from lbekf_ros.offline.drawing.rviz.viewport import Viewport

TOPIC = "fleet/markers"


class Painter:
    """`types` is as for `marker_array`.

    A bag may be played from anywhere, so with `for_bag` each message clears whatever is shown.
    Otherwise it deletes only what the last one drew, and RViz need not make the rest anew.

    Attributes:
        view: is replaced whenever the camera has to move.
    """

    def __init__(self, fleet: Fleet, backdrop: Backdrop, types: Any, for_bag: bool = False) -> None:
        self._fleet, self._backdrop, self._types = fleet, backdrop, types
        self._for_bag = for_bag
        self.view, self._legend = Viewport.of(fleet, backdrop), Legend()
        self._scale = 1.0
        self._shown: set[tuple[str, int]] = set()

    def draw(self, scene: FleetScene, scale: float | None = None) -> Any:
        """A scene's message. `scale` magnifies the ellipses; by default, so that they read well."""
        self.view = view = self.view.following(scene.positions[scene.estimates.located])
        self._scale = scale or legible_scale(scene, self._backdrop.dimension, view, self._scale)
        drawn = markers(self._fleet, self._backdrop, scene, self._scale, view)
        drawn += self._legend.markers(drawn, scene, view, self._scale)
        # RViz keeps a marker until it is deleted.
        before, self._shown = self._shown, {(marker.ns, marker.id) for marker in drawn}
        gone = None if self._for_bag else sorted(before - self._shown)
        return marker_array(self._types, self._fleet.outputs.map_frame, drawn, gone)

    def freeze(self) -> Any:
        """A message that marks the last scene as old, until the next is drawn."""
        notice = frozen_notice(self.view)
        self._shown.add((notice.ns, notice.id))
        return marker_array(self._types, self._fleet.outputs.map_frame, [notice])
