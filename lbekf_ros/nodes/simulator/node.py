"""The simulator node: moves a scenario's robots, and publishes where they truly are."""

import math

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from lbekf_ros.errors import LbekfError
from lbekf_ros.messages.outgoing import table_message
from lbekf_ros.nodes.common.runtime import TABLE_QOS, parameter, run
from lbekf_ros.nodes.simulator.truth_table import truth_columns
from lbekf_ros.simulation.scenario import Scenario, load_scenario
from lbekf_ros.simulation.world import World

TRUTH_TOPIC = "fleet/truth"

_MOST_MISSED_TICKS = 100
_EARLY = 0.2  # of a period: a tick that comes this early still takes its step


def scenario_parameters(node: Node) -> tuple[Scenario, int | None]:
    """Declare `fleet` and `seed`, and return the scenario and the seed, if one is given."""
    path = parameter(node, "fleet", "", "The scenario: a fleet file with a simulation section.")
    seed = parameter(node, "seed", -1, "From 0 up; -1 stands for the scenario's own seed.")
    if not path:
        raise LbekfError("the parameter fleet must give the path of a scenario")
    return load_scenario(path), None if seed == -1 else seed


class SimulatorNode(Node):  # type: ignore[misc]
    """Publishes `fleet/truth` at the fleet's rate.

    The world takes steps of whole periods, so that a seed gives the same paths on any machine.
    """

    def __init__(self) -> None:
        super().__init__("simulator")
        scenario, seed = scenario_parameters(self)
        self._world = World(scenario, seed)
        self._frame = scenario.fleet.outputs.map_frame
        self._with_tilts = scenario.fleet.model == "pose3d"
        self._period = 1 / scenario.fleet.rate_hz
        self._origin = -1e9  # the clock's time when the world began; the first tick sets it
        self._publisher = self.create_publisher(PointCloud2, TRUTH_TOPIC, TABLE_QOS)
        self.create_timer(self._period, self._tick)
        self.get_logger().info(
            f"{len(self._world.truth.ids)} robots at {scenario.fleet.rate_hz:g} Hz "
            f"on {self._publisher.topic_name}"
        )

    def _tick(self) -> None:
        now = self.get_clock().now().nanoseconds * 1e-9
        periods = math.floor((now - self._origin - self._world.truth.time) / self._period + _EARLY)
        if not 0 <= periods <= _MOST_MISSED_TICKS:  # The first tick, or the clock has jumped.
            periods, self._origin = 1, now - self._period - self._world.truth.time
        if not periods:  # A late tick has taken this one's step already.
            return
        for _ in range(periods):
            truth = self._world.step(self._period)
        columns = truth_columns(truth, self._with_tilts)
        self._publisher.publish(table_message(columns, self._origin + truth.time, self._frame))


def main() -> int:
    """Run the node."""
    return run(SimulatorNode)
