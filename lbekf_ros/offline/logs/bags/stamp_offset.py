"""The clock of a bag whose stamps are all off from the times at which they were recorded.

That is so when a bag was played and recorded again, and when a simulator stamped its messages.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from lbekf_ros.fleet.config import Timing
from lbekf_ros.offline.logs.bags.storage.stored_messages import Message

# The offset is estimated from the bag's beginning, up to whichever of these limits comes first.
_SAMPLE_S = 5.0
_SAMPLE_MESSAGES = 5000
# It is then tracked over a short window, since a simulator's clock may run at any rate.
_WINDOW_S = 0.5


class BagClock:
    """Converts times of recording to the clock that most topics are stamped by.

    A message's skew is its stamp minus its time of recording: the clocks' offset minus its delay.
    The largest skew is that of the least delayed message, and so the best estimate of the offset.

    Attributes:
        offset: that clock minus the recorder's, in seconds. Zero if the two agree.
    """

    def __init__(self, timing: Timing) -> None:
        self._tolerance_s = timing.window_s + timing.clock_tolerance_s
        self._recent: deque[tuple[float, float]] = deque()  # times and skews, the skews falling
        self._time = -math.inf
        self.offset = 0.0

    def estimate_offset(
        self, messages: Iterable[Message], stamp_of: Callable[[Message], float]
    ) -> Iterator[Message]:
        """Set `offset` from the first messages. Returns all the messages, including those.

        The offset stays zero unless most topics agree on one that delays cannot explain.

        Args:
            stamp_of: a message's stamp; zero or NaN if it has none that counts.
        """
        messages = iter(messages)
        sample: list[Message] = []
        skews: dict[str, float] = {}  # by topic, the largest skew
        for message in itertools.islice(messages, _SAMPLE_MESSAGES):
            sample.append(message)
            if (stamp := stamp_of(message)) > 0:
                skew, topic = stamp - message.nanoseconds / 1e9, message.channel.topic
                skews[topic] = max(skews.get(topic, -math.inf), skew)
            if message.nanoseconds - sample[0].nanoseconds > _SAMPLE_S * 1e9:
                break
        if skews:
            middle = sorted(skews.values())[len(skews) // 2]
            alike = [skew for skew in skews.values() if abs(skew - middle) < self._tolerance_s]
            if 2 * len(alike) > len(skews) and min(map(abs, alike)) > self._tolerance_s:
                self.offset = max(alike)
        return itertools.chain(sample, messages)

    def arrival(self, recorded: float, stamp: float) -> float:
        """When a message would have arrived by that clock, if the least delayed took no time."""
        if not self.offset:
            return recorded
        recent, skew = self._recent, stamp - recorded
        if abs(skew - self.offset) < self._tolerance_s:
            # A sliding-window maximum: the queue keeps only skews that no later one reaches.
            while recent and recent[-1][1] <= skew:
                recent.pop()
            recent.append((recorded, skew))
            while recent[0][0] < recorded - _WINDOW_S:
                recent.popleft()
            self.offset = recent[0][1]
        self._time = max(self._time, recorded + self.offset)
        return self._time
