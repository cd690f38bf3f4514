"""The visualizer node: a fleet's estimates, links and truth as markers on `fleet/markers`."""

import os
import time

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import Marker, MarkerArray

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import load_fleet
from lbekf_ros.messages.robot_messages import TransformWriter
from lbekf_ros.nodes.common.fleet_subscriber import FleetSubscriber
from lbekf_ros.nodes.common.runtime import LATCHED_QOS, parameter, run
from lbekf_ros.nodes.common.tf import TFMessage
from lbekf_ros.nodes.launching.node_specs import AUTO, READY, ellipse_scale
from lbekf_ros.nodes.visualizer.legend import Legend
from lbekf_ros.nodes.visualizer.markers import frozen_notice, legible_scale, markers
from lbekf_ros.nodes.visualizer.viewport import Viewport, view_frame

_SHORTEST_PERIOD_S = 0.05
_CPU_SHARE = 0.1  # of one core: a drawing that takes longer is made less often
_NICENESS = 5
_FROZEN_S = 3.0  # without estimates, before the scene says so


class Visualizer(Node):  # type: ignore[misc]
    """Draws the newest estimates, and only while something listens to the markers."""

    def __init__(self) -> None:
        super().__init__("visualizer")
        path = parameter(self, "fleet", "", "The fleet file's path.")
        if not path:
            raise LbekfError("the parameter fleet must be a fleet file's path")
        self._scale, self._scale_is_fixed = 1.0, False
        description = f"Magnifies the 95% ellipses: a number above 0, or {AUTO}."
        parameter(self, "ellipse_scale", AUTO, description, self._set_scale)
        self._fleet = load_fleet(path)
        self._subscriber = FleetSubscriber(self, self._fleet)
        self._legend = Legend()
        self._view = Viewport.of(self._fleet, self._subscriber.backdrop)
        self._tf = None
        if TFMessage is not None:  # tf2_msgs is optional
            self._tf = self.create_publisher(TFMessage, "/tf_static", LATCHED_QOS)
        self._publish_view()
        self._estimates: PointCloud2 | None = None
        self._shown: set[tuple[str, int]] = set()
        self._frozen_notice: Marker | None = None
        self._next_drawing_at = 0.0
        self._publisher = self.create_publisher(MarkerArray, "fleet/markers", 1)
        # A steady clock, because `use_sim_time` may be set with no `/clock`.
        self.create_timer(
            _SHORTEST_PERIOD_S, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self.get_logger().info(f"{READY} {self._publisher.topic_name}")

    def _set_scale(self, text: str) -> None:
        scale = ellipse_scale(text)
        self._scale_is_fixed = scale is not None
        self._scale = scale or 1.0

    def _publish_view(self) -> None:
        """A frame for the camera. It also puts the map on TF, without which RViz warns."""
        if self._tf is not None:
            frames = TransformWriter(
                self._fleet.outputs.map_frame, view_frame(self.get_namespace())
            )
            now = self.get_clock().now().nanoseconds * 1e-9
            pose = self._view.centre.tolist(), (0.0, 0.0, 0.0, 1.0)
            self._tf.publish(TFMessage(transforms=[frames.write(now, *pose)]))

    def _on_estimates(self, message: PointCloud2) -> None:
        self._estimates = message

    def _tick(self) -> None:
        if not self._publisher.get_subscription_count():
            self._subscriber.stop()
            self._estimates = self._frozen_notice = None
            return
        self._subscriber.start(self._on_estimates)
        now = time.monotonic()
        if self._estimates is not None and now >= self._next_drawing_at:
            began = time.thread_time()
            try:
                self._draw(self._estimates)
            except LbekfError as error:
                self.get_logger().warning(f"cannot draw: {error}", throttle_duration_sec=10.0)
            self._estimates = None
            self._next_drawing_at = now + (time.thread_time() - began) / _CPU_SHARE
        elif (
            self._frozen_notice
            and now > self._next_drawing_at + _FROZEN_S + 3 / self._fleet.rate_hz
        ):
            self._shown.add((self._frozen_notice.ns, self._frozen_notice.id))
            self._publish([self._frozen_notice])
            self._frozen_notice = None

    def _draw(self, message: PointCloud2) -> None:
        backdrop = self._subscriber.backdrop
        scene = self._subscriber.scene(message)
        view = self._view.following(scene.positions[scene.estimates.located])
        if view is not self._view:
            self._view = view
            self._publish_view()
        if not self._scale_is_fixed:
            self._scale = legible_scale(scene, backdrop.dimension, view, self._scale)
        drawn = markers(self._fleet, backdrop, scene, self._scale, view)
        drawn += self._legend.markers(drawn, scene, view, self._scale)
        self._frozen_notice = frozen_notice(view)
        # RViz keeps a marker until it is deleted.
        before = self._shown
        self._shown = {(marker.ns, marker.id) for marker in drawn}
        gone = [
            Marker(ns=ns, id=number, action=Marker.DELETE) for ns, number in before - self._shown
        ]
        self._publish(drawn + gone)

    def _publish(self, drawn: list[Marker]) -> None:
        for marker in drawn:  # With no stamp, RViz waits for no transform.
            marker.header.frame_id = self._fleet.outputs.map_frame
        self._publisher.publish(MarkerArray(markers=drawn))


def main() -> int:
    """Run the node, at a low priority: the filter goes first."""
    os.nice(_NICENESS)
    return run(Visualizer)
