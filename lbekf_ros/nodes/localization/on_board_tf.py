"""`map` to `odom` from a node on the robot: once for each odometry, and without a pause."""

import math
import threading
import time
from typing import Any

from lbekf_ros.messages.cdr import write_transform
from lbekf_ros.nodes.common.stamps import Stamps

_BEAT_S, _LATE_S = 0.04, 0.08
_LONGEST_STEP_S = 2.0  # A node that is held up for longer has failed, and must not seem to run.


class OnBoardTransform:
    """The transform is dated only a little ahead, so a long step would leave a gap in it.

    A thread repeats it meanwhile, unless time is simulated and may be standing still.
    """

    def __init__(self, publisher: Any, frames: bytes, has_real_time: bool) -> None:
        self._publisher, self._frames, self._stamps = publisher, frames, Stamps()
        self._pose: list[float] | None = None
        self._sent = 0.0, -math.inf  # the last stamp that was asked for, and when
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._repeat, daemon=True)
        if has_real_time:
            self._thread.start()

    @property
    def is_idle(self) -> bool:
        """Whether nothing has been sent lately, but by the thread."""
        return time.monotonic() - self._sent[1] > _LATE_S

    def set(self, pose: list[float] | None) -> None:
        """The position and quaternion to send from now on, if any."""
        self._pose = pose

    def send(self, stamp: float) -> None:
        """Publish it with this stamp."""
        with self._lock:
            self._sent = stamp, time.monotonic()
            self._publish(stamp)

    def close(self) -> None:
        """End the thread."""
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()

    def _publish(self, stamp: float) -> None:
        if (pose := self._pose) is not None and self._stamps.admit(stamp):
            self._publisher.publish(write_transform(self._frames, stamp, pose))

    def _repeat(self) -> None:
        while not self._closed.wait(_BEAT_S):
            with self._lock:
                stamp, when = self._sent
                if _LATE_S < (since_s := time.monotonic() - when) < _LONGEST_STEP_S:
                    self._publish(stamp + since_s)
