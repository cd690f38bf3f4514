"""Another localization node, as far as its messages show it.

Silence is counted in a node's own steps, so neither a paused simulation nor a stepped clock looks
like a dead peer.
"""

import math

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.nodes.common.runtime import subscribe
from lbekf_ros.nodes.localization.polling import PollingNode, take

PEER_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
_SILENCE_S, _SILENT_STEPS = 0.4, 3  # at least, before a peer counts as gone


class Peer:
    """The other node's newest message."""

    def __init__(self, node: PollingNode, message_type: type, topic: str, fleet: Fleet) -> None:
        self.subscription = subscribe(node, message_type, topic, lambda _: None, PEER_QOS, raw=True)
        node.polled.add(self.subscription)
        self._type = message_type
        self._timeout_steps = max(_SILENCE_S * fleet.rate_hz, _SILENT_STEPS)
        self._data, self.silent_steps = b"", math.inf

    def listen(self) -> None:
        """Take the waiting message, if there is one. Call this once a step."""
        self.silent_steps += 1
        if taken := take(self.subscription):
            self._data, self.silent_steps = taken[0], 0

    @property
    def is_heard(self) -> bool:
        return self.silent_steps <= self._timeout_steps

    def message(self) -> object:
        """The newest message, or None if its bytes cannot be decoded."""
        try:
            return deserialize_message(self._data, self._type)
        except RuntimeError:
            return None
