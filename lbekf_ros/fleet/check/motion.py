"""What carries each robot between its readings, and whether its inputs agree, for `lbekf check`."""

from collections.abc import Iterator, Mapping

import numpy as np

from lbekf_ros.arrays import Mask
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.phrases import listed


def names(fleet: Fleet, chosen: Mask) -> str:
    """Those in these slots, as a short list."""
    return listed(fleet.roster.names[slot] for slot in np.flatnonzero(chosen))


def motion_advice(fleet: Fleet, has: Mapping[str, Mask]) -> Iterator[str]:
    """`has` says, by kind of reading and by slot, who has such an input."""
    motion = fleet.roster.motion
    inertial, free = motion == "inertial", motion == "free"
    if fleet.inputs:
        yield from _mismatches(fleet, has)
    count, most = np.count_nonzero(inertial | free), fleet.filter.max_velocities
    if count and not fleet.has_velocities:
        yield (
            f"warning: {count} robots are free or inertial, and `filter.max_velocities` is {most}, "
            "so all are taken for random walks: they get no velocity, and no IMU is used"
        )
        return
    if inertial.any():
        yield f"motion: {names(fleet, inertial)}: velocity, attitude and biases, from an IMU"
    if free.any():
        yield f"motion: {names(fleet, free)}: velocity, from how the position changes"


def _mismatches(fleet: Fleet, has: Mapping[str, Mask]) -> Iterator[str]:
    roster = fleet.roster
    inertial = roster.motion == "inertial"
    deaf = (roster.motion == "odometry") & ~has["odometry"]
    if (deaf & ~has["imu"]).any():
        whom = names(fleet, deaf & ~has["imu"])
        yield f"warning: no odometry input for {whom}; add one, or set their `motion`"
    if (blind := inertial & ~has["imu"]).any():
        yield f"warning: no imu input for {names(fleet, blind)}; add one, or set `motion: free`"
    unused = deaf & has["imu"]
    for source in (source for source in fleet.inputs if source.kind == "imu"):
        # A table for the whole fleet need not have rows for everyone.
        if source.per_robot or source.robots or not inertial.any():
            unused[roster.select(source.robots)] = True
    if (unused := unused & ~inertial).any():
        yield (
            f"warning: the imu input of {names(fleet, unused)} is not used; set "
            "`motion: inertial`, or leave them out of its `robots`"
        )
