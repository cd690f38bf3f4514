"""The poses that a replay writes and scores."""

from dataclasses import dataclass

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.columns import Columns


@dataclass
class ReportedPoses(Columns):
    """M estimates, of any robots and steps."""

    times: Floats  # of the step that gave each
    slots: Ints
    stamps: Floats  # when each holds
    status: Ints
    poses: Floats  # (M, 4): x, y, z, yaw
    covariances: Floats  # (M, 4, 4)
    tilts: Floats  # (M, 2): roll, pitch
    velocities: Floats  # (M, 4): the rates of x, y, z and yaw
    own_frame: Mask  # whether it is in a frame of the fleet's own
