"""`lbekf init --live`: listens to the running ROS graph, for a first fleet file."""

import time
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from lbekf_ros.nodes.common import runtime
from lbekf_ros.nodes.common.loopback import own_domain
from lbekf_ros.nodes.common.message_types import installed_type
from lbekf_ros.nodes.common.tf import STATIC_QOS
from lbekf_ros.offline.init.draft import refuse_to_overwrite, write
from lbekf_ros.offline.init.from_topics import draft_from_topics
from lbekf_ros.offline.init.inventory import Topic

_POLL_PERIOD_S = 0.1
_MOST_TOPICS = 5000


def init_live(out: Path, duration_s: float = 5.0) -> int:
    """Listen for `duration_s`, or until a signal, and write `out`. Returns the exit status."""
    refuse_to_overwrite(out)
    source = f"the ROS graph of domain {own_domain()}"
    topics: dict[str, Topic] = {}
    if status := runtime.run(lambda: GraphListener(topics, duration_s)):
        return status
    print(*write(draft_from_topics(topics.values(), source, live=True), out), sep="\n")
    return 0


class GraphListener(Node):  # type: ignore[misc]
    """Subscribes to each topic that may hold readings, for as long as it tells something new."""

    def __init__(self, topics: dict[str, Topic], duration_s: float) -> None:
        super().__init__("lbekf_init", enable_rosout=False, start_parameter_services=False)
        self._topics, self._end = topics, time.monotonic() + duration_s
        self._listening: dict[str, Any] = {}
        self.create_timer(_POLL_PERIOD_S, self._poll_graph)

    def _poll_graph(self) -> None:
        for name in [name for name in self._listening if not self._topics[name].is_open]:
            self.destroy_subscription(self._listening.pop(name))
        for name, _ in self.get_topic_names_and_types():
            is_new = name not in self._topics and len(self._topics) < _MOST_TOPICS
            if is_new and (publishers := self.get_publishers_info_by_topic(name)):
                topic = self._topics[name] = Topic(name, publishers[0].topic_type)
                if topic.is_open:
                    self._subscribe(topic, [publisher.qos_profile for publisher in publishers])
        if time.monotonic() >= self._end:
            runtime.finish()

    def _subscribe(self, topic: Topic, offered: list[QoSProfile]) -> None:
        if (message_type := installed_type(topic.type)) is None:
            topic.give_up("its type is not installed here: source the workspace that has it")
            return
        # Best effort suits any publisher, and never holds one up. A latched message needs more.
        qos = QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT)
        if all(
            one.durability == DurabilityPolicy.TRANSIENT_LOCAL
            and one.reliability == ReliabilityPolicy.RELIABLE
            for one in offered
        ):
            qos = STATIC_QOS if topic.is_static else runtime.LATCHED_QOS
        try:
            self._listening[topic.name] = runtime.subscribe(
                self,
                message_type,
                topic.name,
                partial(_on_message, topic, message_type),
                qos,
                raw=True,
            )
        except Exception as error:  # rclpy has no common base for what the middleware refuses.
            topic.give_up(f"cannot subscribe: {str(error)[:200]}")


def _on_message(topic: Topic, message_type: Any, data: bytes) -> None:
    if topic.is_open:
        try:
            topic.add(deserialize_message(data, message_type))
        except (RuntimeError, UnicodeError):
            topic.refuse(f"its messages do not fit the installed {topic.type}")
