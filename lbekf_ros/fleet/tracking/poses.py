"""Between a model's states and the poses (x, y, z, yaw) that the fleet layer speaks in."""

from functools import reduce

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.motion import Model


def as_poses(states: Floats, covariances: Floats, model: Model) -> tuple[Floats, Floats]:
    """(N, 4) and (N, 4, 4), with zeros where the model has nothing."""
    used = np.array(model.axes)
    poses, full = np.zeros((len(states), 4)), np.zeros((len(states), 4, 4))
    poses[:, used], full[:, used[:, None], used] = states, covariances
    return poses, full


def as_states(poses: Floats, covariances: Floats, model: Model) -> tuple[Floats, Floats]:
    """The reverse of `as_poses`."""
    used = np.array(model.axes)
    return poses[:, used], covariances[:, used[:, None], used]


def position_variance(covariances: Floats, model: Model) -> Floats:
    """Each agent's variance along its worst axis, (N,)."""
    return np.asarray(reduce(np.maximum, (covariances[:, k, k] for k in range(model.dimension))))
