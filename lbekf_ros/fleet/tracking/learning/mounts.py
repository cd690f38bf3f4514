"""Mounts that come with readings. They count as declared, where the fleet file declares none.

An antenna's level place becomes the prior of its calibration, and not a part of `antenna_m`. So a
learned value means the same with and without it, in a checkpoint and in a calibrated fleet file.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.readings import Mount
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.fleet.sensors.geometry import GPS_ANTENNA, RADIO_ANTENNA
from lbekf_ros.fleet.tracking.changes import Changes, Loosen, Relearn
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.learning.declared import MEASURED_ARM_M

_AGREEING_SIGMAS = 3.0


def is_declared(roster: Roster, key: str, device: int) -> bool:
    """Whether the fleet file gives all of a mount. An IMU's has two keys."""
    keys = (key, "imu_mount_rad") if key == "imu_m" else (key,)
    return all(roster.is_declared[one][device] for one in keys)


class Mounts:
    """The mounts in use. Each may come at any time, and may change."""

    def __init__(self, state: FleetState) -> None:
        self._state, calibration = state, state.calibration
        self._used: dict[tuple[str, int], Mount] = {}  # by the fleet file's key, and the device
        self._calibrated = calibration.declared != 0  # by row: the fleet file has a value

    def take(self, key: str, device: int, mount: Mount, is_news: bool = True) -> Changes:
        """Use this mount in place of the fleet file's `key`, if that is left out."""
        state, used = self._state, self._used.get((key, device))
        if mount == used or is_declared(state.roster, key, device):
            return
        slot = int(state.roster.owner[device])
        if used is not None and used[1:] == mount[1:]:
            self._used[key, device] = mount
            return
        if used is not None and used.frame not in ("", mount.frame):
            state.counters.notice(
                f"{state.roster.names[slot]}: one sensor's readings are in both {used.frame!r} "
                f"and {mount.frame!r}; the first gives its {key}"
                + ". If these are two radios, list them under `radios`"
                * (key == "antenna_m")
            )
            return
        devices = self._radios(device) if key == "antenna_m" else np.array([device])
        self._used |= {(key, one): mount for one in devices.tolist()}
        if key == "imu_m":
            self._mount_imu(slot, mount)
        else:
            names = RADIO_ANTENNA if key == "antenna_m" else GPS_ANTENNA
            yield from self._place_antennas(names, devices, np.array(mount.place_m), is_news)

    def take_over(self, other: "Mounts") -> Changes:
        """Use the mounts of an earlier estimate, whose poses and learned values rest on them.

        They lose their frames, since a new fleet file may read other sensors.
        """
        roster, names = self._state.roster, other._state.roster.device_names
        devices = {name: device for device, name in enumerate(roster.device_names)}
        for (key, old), mount in other._used.items():
            if (device := devices.get(names[old])) is not None:
                yield from self.take(key, device, mount._replace(frame=""), is_news=False)

    def _mount_imu(self, slot: int, mount: Mount) -> None:
        roster, velocities = self._state.roster, self._state.velocities
        place, angles = roster.imu_arm[slot], roster.imu_mount[slot]
        place = place if roster.is_declared["imu_m"][slot] else np.array(mount.place_m)
        angles = angles if roster.is_declared["imu_mount_rad"][slot] else np.array(mount.angles_rad)
        before = velocities.imus.mount[slot].copy()
        velocities.imus.remount(slot, place, angles)
        if not np.allclose(before, velocities.imus.mount[slot]):
            velocities.samples.stamp[slot] = -np.inf  # As after a gap, it is aligned anew.

    def _radios(self, device: int) -> Ints:
        """A robot's only radio also goes by the robot's name."""
        roster = self._state.roster
        devices = np.flatnonzero(roster.owner == roster.owner[device])
        if len(devices) <= 2:
            return np.asarray(devices[~roster.is_declared["antenna_m"][devices]])
        if any(("antenna_m", other) in self._used for other in devices.tolist() if other != device):
            self._state.counters.notice(
                f"{roster.names[devices[0]]}: several radios give a heading at rest only if the "
                "fleet file has their `antenna_m`, which `lbekf init` writes"
            )
        return np.array([device])

    def _place_antennas(
        self, names: tuple[str, str], devices: Ints, place: Floats, is_news: bool
    ) -> Changes:
        state, calibration, squares = self._state, self._state.calibration, 0.0
        heights = state.geometry.antenna_heights[names]
        rise, heights[devices] = place[2] - heights[devices[0]], place[2]
        for name, value in zip(names, place):
            owners = devices[~self._calibrated[calibration.rows[name][devices]]]
            rows = calibration.rows[name][owners]
            variance = np.minimum(calibration.declared_variance[rows], MEASURED_ARM_M**2)
            calibration.declared[rows], calibration.declared_variance[rows] = value, variance
            # What has been learned stays, if it is surer than the mount and agrees with it.
            misses = np.square(calibration.value[rows] - value)
            stale = misses > _AGREEING_SIGMAS**2 * variance
            stale |= calibration.variance[rows] > variance
            stale &= is_news | ~calibration.used[rows]
            calibration.prior_variance[rows] = variance
            yield Relearn((name,), owners[stale])
            squares += misses[stale].max(initial=0.0)
        if not is_news:
            return
        # So far the robot has been placed by an antenna that was thought to be elsewhere.
        slots = state.roster.owner[devices[:1]]
        if squares:
            state.window.restart(slots, state.now if np.isfinite(state.now) else -np.inf)
        spread = np.diag([squares, squares, rise**2][: state.model.dimension])
        if spread.any() and state.table.in_filter[slots[0]]:
            yield Loosen(slots, spread[None])
