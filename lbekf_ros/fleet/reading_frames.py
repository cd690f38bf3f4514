"""What the `Localizer` makes of a reading's `mount` and `frame`, and of a `pose`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.kinds import LINK_KINDS
from lbekf_ros.fleet.readings import MOUNT_KEYS, Mount, Readings
from lbekf_ros.fleet.tracking.learning.mounts import is_declared
from lbekf_ros.fleet.tracking.pipeline import Pipeline

_OF_YAW = ("yaw", "variance_yaw")


class ReadingFrames:
    """Looks at each reading before it is queued."""

    def __init__(self, fleet: Fleet, counters: Counters) -> None:
        self._roster, self._outputs, self._counters = fleet.roster, fleet.outputs, counters
        self._has_yaw = MODELS[fleet.model].has_heading
        self._odometry_mounts: dict[int, Mount | None] = {}  # by slot

    def review(
        self, readings: Readings, pipeline: Pipeline, take_queued_motion: Callable[[], None]
    ) -> list[Readings]:
        """The readings to queue in place of these."""
        kind, state = readings.kind, pipeline.state
        if kind == "odometry" and (slot := self._roster.slots.find(readings.agent)) >= 0:
            if self._odometry_mounts.setdefault(slot, readings.mount) != readings.mount:
                take_queued_motion()  # The step to a pose of another point is no motion.
                self._odometry_mounts[slot], state.tracks.raw[slot] = readings.mount, np.nan
        elif kind in MOUNT_KEYS and readings.mount and (device := self._device(readings)) >= 0:
            pipeline.manager.apply(pipeline.mounts.take(MOUNT_KEYS[kind], device, readings.mount))
        elif kind == "position" and (readings.frame or state.foreign_frames):
            for slot in self._roster.slots.find_all(np.atleast_1d(readings.agent)).tolist():
                state.foreign_frames.pop(slot, None)
                if readings.frame and slot >= 0:
                    state.foreign_frames[slot] = readings.frame[:80]
        if readings.frame:
            self._name_frame(readings)
        return self._measurements(readings) if kind == "pose" and not readings.frame else [readings]

    def _device(self, readings: Readings) -> int:
        directory = self._roster.devices if readings.kind in LINK_KINDS else self._roster.slots
        agent = readings.agent
        return directory.find(agent[0] if isinstance(agent, list | np.ndarray) else agent)

    def _measurements(self, pose: Readings) -> list[Readings]:
        values = pose.values
        position = {name: column for name, column in values.items() if name not in _OF_YAW}
        parts = [replace(pose, kind="position", values=position)]
        if self._has_yaw and "yaw" in values:
            yaw = {name: values[name] for name in (*_OF_YAW, "variance") if name in values}
            parts.append(replace(pose, kind="yaw", values=yaw))
        return parts

    def _name_frame(self, readings: Readings) -> None:
        kind, frame, map_frame = readings.kind, readings.frame[:80], self._outputs.map_frame
        if (device := self._device(readings)) < 0:
            return
        if kind in MOUNT_KEYS and is_declared(self._roster, MOUNT_KEYS[kind], device):
            return
        slot = int(self._roster.owner[device])
        name = self._roster.names[slot]
        text = f"{name}: its {kind} input is in {frame!r}, which no static transform has joined to "
        if kind == "pose":
            text += (
                f"{map_frame!r}, so it is dropped. Publish that transform; or if the frame lies "
                "anywhere, as a SLAM system's own does, read the input as `kind: odometry`"
            )
        elif kind == "position":
            text += (
                f"{map_frame!r}, so the two are taken to be the same. If they are not, publish "
                "that transform"
            )
        else:
            base = self._outputs.frames(name, int(self._roster.ids[slot]))[2]
            text += f"{base!r}, so its mount is not used. Is `outputs.base_frame` right?"
        self._counters.notice(text, f"frame of {kind} {name}")
