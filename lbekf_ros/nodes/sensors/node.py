"""The sensors node: turns the simulator's truth into noisy readings on the fleet's input topics."""

from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.agents_section import LARGEST_ID, MOST_AGENTS
from lbekf_ros.fleet.readings import STANDING_KINDS
from lbekf_ros.messages.tables import decode_table, seconds
from lbekf_ros.nodes.common.input_publisher import InputPublisher
from lbekf_ros.nodes.common.runtime import TABLE_QOS, finish, run
from lbekf_ros.nodes.common.tf import OdometryTf
from lbekf_ros.nodes.simulator.node import TRUTH_TOPIC, scenario_parameters
from lbekf_ros.nodes.simulator.truth_table import truth_of
from lbekf_ros.simulation.sensor_suite import SimulatedSensors
from lbekf_ros.simulation.world import Truth


class SensorsNode(Node):  # type: ignore[misc]
    """Answers each message on `fleet/truth` with every reading of that moment."""

    def __init__(self) -> None:
        super().__init__("sensors")
        scenario, seed = scenario_parameters(self)
        self._sensors = SimulatedSensors(scenario, seed)
        self._inputs = InputPublisher(self, scenario.fleet)
        for radio in scenario.fleet.radios:
            like_its_robot = radio.antenna_m is None and radio.range_offset_m is None
            if not (like_its_robot or self._inputs.names_radio(radio.id)):
                raise LbekfError(
                    f"the radio {radio.id!r} has a place or an offset of its own, so a table must "
                    f"name it: give it a number up to {LARGEST_ID} as its id"
                )
        self._tf = OdometryTf(self, scenario.fleet)
        self._listeners = dict.fromkeys(STANDING_KINDS, 0)
        self._has_inertia = bool(scenario.has_inertia.any())
        self._first_stamp: float | None = None
        self.create_subscription(PointCloud2, TRUTH_TOPIC, self._on_truth, TABLE_QOS)
        sources = ", ".join(f"{source.kind} on {source.topic}" for source in scenario.fleet.inputs)
        self.get_logger().info(f"publishing {sources or 'nothing: the fleet file has no inputs'}")
        if (scenario.fleet.roster.start_given & ~scenario.carriers("start")).any():
            self.get_logger().warning("robots with `start: given` need an input of kind start")

    def _on_truth(self, message: Any) -> None:
        self._redeclare_for_new_listeners()
        stamp = seconds(message.header.stamp)
        try:
            readings = self._sensors.read(self._truth(message, stamp), stamp)
        except LbekfError as error:
            self.get_logger().warning(f"dropped a truth table: {error}", throttle_duration_sec=10)
            return
        try:
            for some in readings:
                # A start that nobody hears would stay latched, and mislead whoever comes later.
                if some.kind not in STANDING_KINDS or self._listeners[some.kind]:
                    self._inputs.publish(some)
                if some.kind == "odometry":
                    self._tf.publish(some)
        except LbekfError as error:
            finish(error)

    def _redeclare_for_new_listeners(self) -> None:
        """A localizer may come up at any time, and needs the starts of that moment."""
        listeners = {kind: self._inputs.listeners(kind) for kind in STANDING_KINDS}
        if any(count > self._listeners[kind] for kind, count in listeners.items()):
            self._sensors.declare_again()
        self._listeners = listeners

    def _truth(self, message: Any, stamp: float) -> Truth:
        first = stamp if self._first_stamp is None else self._first_stamp
        truth = truth_of(decode_table(message, MOST_AGENTS), stamp - first, self._has_inertia)
        self._first_stamp = first
        return truth


def main() -> int:
    """Run the node."""
    return run(SensorsNode)
