"""RViz's 2D Pose Estimate. It names no robot, so the parameter `place_robot` says which moves."""

from dataclasses import replace

from geometry_msgs.msg import PoseWithCovarianceStamped

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.io_sections import Input
from lbekf_ros.fleet.file.schema import unknown
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.messages.adapters import Adapter, Decoder
from lbekf_ros.nodes.common.runtime import parameter
from lbekf_ros.nodes.localization.input_topic import InputTopic, Sink
from lbekf_ros.nodes.localization.polling import PollingNode

_PARAMETER = "place_robot"
_SOURCE = Input(
    kind="place",
    topic="/initialpose",
    type="geometry_msgs/msg/PoseWithCovarianceStamped",
    stamp="arrival",
    reliable=True,
)


class InitialPose:
    """Turns `/initialpose` into `place` readings for the chosen robot, which is in `roster`."""

    def __init__(self, node: PollingNode, fleet: Fleet, sink: Sink) -> None:
        self._node, self.roster, self._add = node, fleet.roster, sink.add
        self._robot = ""
        parameter(node, _PARAMETER, "", "The robot that /initialpose places.", self._choose)
        adapters = [Adapter(Decoder(_SOURCE, fleet), agent="")]
        sink = replace(sink, add=self._place)
        self.topic = InputTopic(node, _SOURCE.topic, PoseWithCovarianceStamped, adapters, sink)

    def _place(self, readings: Readings, arrival: float) -> None:
        log = self._node.get_logger()
        if name := self._robot:
            log.info(f"placing {name}", throttle_duration_sec=1)
            self._add(replace(readings, agent=name), arrival)
        else:
            text = f"{self.topic.name} is ignored until the parameter {_PARAMETER} names a robot"
            log.warning(text, throttle_duration_sec=1)

    def _choose(self, name: str) -> None:
        count = self.roster.robot_count
        if name and not 0 <= self.roster.slots.find(name) < count:
            raise LbekfError(f"{_PARAMETER}: {unknown('robot', name, self.roster.names[:count])}")
        self._robot = name
