"""The clock of a bag whose stamps are all off from the times at which they were recorded.

That is so when a bag was played and recorded again, and when a simulator stamped its messages.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from lbekf_ros.fleet.config import Timing
from lbekf_ros.offline.logs.bags.storage.stored_messages import Message

_SAMPLE_S, _SAMPLE_MESSAGES = 5.0, 5000  # at the bag's beginning, that its clock is judged by
_MEMORY_S = 0.5  # short, since a simulator's clock need not keep pace with the recorder's


class BagClock:
    """Takes the time of recording to the clock that most topics are stamped by.

    Attributes:
        offset: that clock minus the recorder's, in seconds. Zero if the two agree.
    """

    def __init__(self, timing: Timing) -> None:
        self._reach_s = timing.window_s + timing.clock_tolerance_s
        self._recent: deque[tuple[float, float]] = deque()  # times and skews, the skews falling
        self._time = -math.inf
        self.offset = 0.0

    def judge(
        self, messages: Iterable[Message], stamp_of: Callable[[Message], float]
    ) -> Iterator[Message]:
        """Find the `offset` from the first messages, and give all of them back.

        Args:
            stamp_of: a message's stamp; zero or NaN if it has none that counts.
        """
        messages, sample = iter(messages), list[Message]()
        skews: dict[str, float] = {}  # by topic, the largest stamp minus time of recording
        for message in itertools.islice(messages, _SAMPLE_MESSAGES):
            sample.append(message)
            if (stamp := stamp_of(message)) > 0:
                skew, topic = stamp - message.nanoseconds / 1e9, message.channel.topic
                skews[topic] = max(skews.get(topic, -math.inf), skew)
            if message.nanoseconds - sample[0].nanoseconds > _SAMPLE_S * 1e9:
                break
        if skews:
            middle = sorted(skews.values())[len(skews) // 2]
            alike = [skew for skew in skews.values() if abs(skew - middle) < self._reach_s]
            if 2 * len(alike) > len(skews) and min(map(abs, alike)) > self._reach_s:
                self.offset = max(alike)
        return itertools.chain(sample, messages)

    def arrival(self, recorded: float, stamp: float) -> float:
        """When a message would have arrived by that clock, if the least delayed took no time."""
        if not self.offset:
            return recorded
        recent, skew = self._recent, stamp - recorded
        if abs(skew - self.offset) < self._reach_s:
            while recent and recent[-1][1] <= skew:
                recent.pop()
            recent.append((recorded, skew))
            while recent[0][0] < recorded - _MEMORY_S:
                recent.popleft()
            self.offset = recent[0][1]
        self._time = max(self._time, recorded + self.offset)
        return self._time
