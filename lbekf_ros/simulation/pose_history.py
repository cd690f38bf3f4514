"""Recent poses, kept for sensors whose stamps are late."""

import numpy as np

from lbekf_ros.arrays import Floats, Mask, wrap


class PoseHistory:
    """The last `span_s` seconds of S poses. Yaw is unwrapped, so that it interpolates."""

    def __init__(self, span_s: float, yaw: slice) -> None:
        self._span_s, self._yaw = span_s, yaw
        self._times: Floats = np.empty(0)
        self._poses: Floats = np.empty((0, 0, 0))  # (T, S, k), with the yaw unwrapped

    def add(self, time: float, poses: Floats, fresh: Mask) -> None:
        """Append the poses at `time`. The `fresh` robots count as having always stood there."""
        if fresh.all():
            self._times, self._poses = np.array([time]), poses[None].copy()
            return
        first = max(int(np.searchsorted(self._times, time - self._span_s)) - 1, 0)
        self._times = np.append(self._times[first:], time)
        self._poses = np.concatenate([self._poses[first:], poses[None]])
        before, now = self._poses[-2:, :, self._yaw]
        self._poses[-1, :, self._yaw] = before + wrap(now - before)
        self._poses[:, fresh] = poses[fresh]

    def ago(self, delay_s: float | Floats) -> Floats:
        """The poses this long before the newest, (S, k). Each may have its own delay."""
        index = np.interp(self._times[-1] - delay_s, self._times, np.arange(len(self._times)))
        slots = np.arange(self._poses.shape[1])
        before = self._poses[np.floor(index).astype(int), slots]
        after = self._poses[np.ceil(index).astype(int), slots]
        return np.asarray(before + np.reshape(index % 1, (-1, 1)) * (after - before))
