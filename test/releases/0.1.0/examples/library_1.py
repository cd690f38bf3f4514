import numpy as np

from lbekf_ros import Anchors, Bearings, FleetFilter, Ranges

poses = [[0.2, -0.1, 0.0], [4.1, 0.2, 1.5]]  # x, y, heading
fleet = FleetFilter(poses, 0.25, model="pose2d", gate=0.999)
fleet.predict([[1.0, 0, 0], [0, 0, 0.07]], 1e-4)  # forward, left, turn
ranges, _, bearings = fleet.update(
    Ranges([0], [1], [3.0], 0.01),
    Ranges([0, 1], Anchors([[1, 5], [4, 5]]), [5.0, 5.0], 0.01),
    Bearings([0, 1], [1, 0], [0.0, 1.57], 1e-3),
)
assert ranges.accepted.all() and bearings.accepted.all()
assert np.allclose(fleet.mean[:, 1], 0, atol=0.05)
