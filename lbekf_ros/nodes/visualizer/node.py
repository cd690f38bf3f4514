"""The visualizer node: a fleet's estimates, links and truth as markers on `fleet/markers`."""

import os
import time
from types import SimpleNamespace

from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import load_fleet
from lbekf_ros.messages.robot_messages import TransformWriter
from lbekf_ros.nodes.common.fleet_subscriber import FleetSubscriber
from lbekf_ros.nodes.common.runtime import LATCHED_QOS, parameter, run
from lbekf_ros.nodes.common.tf import TFMessage
from lbekf_ros.nodes.launching.node_specs import AUTO, READY, ellipse_scale
from lbekf_ros.offline.drawing.rviz.painter import TOPIC, Painter
from lbekf_ros.offline.drawing.rviz.viewport import view_frame

_TYPES = Marker, MarkerArray, Header, ColorRGBA, Point, Pose, Quaternion, Vector3
MARKER_TYPES = SimpleNamespace(**{one.__name__: one for one in _TYPES})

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
        self._scale: float | None = None
        description = f"Magnifies the 95% ellipses: a number above 0, or {AUTO}."
        parameter(self, "ellipse_scale", AUTO, description, self._set_scale)
        self._fleet = load_fleet(path)
        self._subscriber = FleetSubscriber(self, self._fleet)
        self._painter = Painter(self._fleet, self._subscriber.backdrop, MARKER_TYPES)
        self._tf = None
        if TFMessage is not None:  # tf2_msgs is optional
            self._tf = self.create_publisher(TFMessage, "/tf_static", LATCHED_QOS)
        self._publish_view()
        self._estimates: PointCloud2 | None = None
        self._looks_live = False
        self._next_drawing_at = 0.0
        self._publisher = self.create_publisher(MarkerArray, TOPIC, 1)
        # A steady clock, because `use_sim_time` may be set with no `/clock`.
        self.create_timer(
            _SHORTEST_PERIOD_S, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self.get_logger().info(f"{READY} {self._publisher.topic_name}")

    def _set_scale(self, text: str) -> None:
        self._scale = ellipse_scale(text)

    def _publish_view(self) -> None:
        """A frame for the camera. It also puts the map on TF, without which RViz warns."""
        if self._tf is not None:
            frames = TransformWriter(
                self._fleet.outputs.map_frame, view_frame(self.get_namespace())
            )
            now = self.get_clock().now().nanoseconds * 1e-9
            pose = self._painter.view.centre.tolist(), (0.0, 0.0, 0.0, 1.0)
            self._tf.publish(TFMessage(transforms=[frames.write(now, *pose)]))

    def _on_estimates(self, message: PointCloud2) -> None:
        self._estimates = message

    def _tick(self) -> None:
        if not self._publisher.get_subscription_count():
            self._subscriber.stop()
            self._estimates, self._looks_live = None, False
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
        elif self._looks_live and now > self._next_drawing_at + _FROZEN_S + 3 / self._fleet.rate_hz:
            self._publisher.publish(self._painter.freeze())
            self._looks_live = False

    def _draw(self, message: PointCloud2) -> None:
        view = self._painter.view
        markers = self._painter.draw(self._subscriber.scene(message), self._scale)
        if self._painter.view is not view:
            self._publish_view()
        self._publisher.publish(markers)
        self._looks_live = True


def main() -> int:
    """Run the node, at a low priority: the filter goes first."""
    os.nice(_NICENESS)
    return run(Visualizer)
