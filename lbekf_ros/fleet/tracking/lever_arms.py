"""What a sensor's offset from its robot's centre is worth while the heading is not known."""

import numpy as np

from lbekf_ros.arrays import Floats, Mask


def arm_variance(arms: Floats) -> Floats:
    """The variance along each axis, (M,), of arms, (M, k), that may point any way.

    An arm of length r at a uniform angle θ has the components r cos θ and r sin θ, so r² / 2.
    """
    return np.asarray(np.square(arms).sum(axis=1) / 2)


def usable_offsets(offsets: Floats, oriented: Mask) -> tuple[Floats, Floats]:
    """The part of M offsets, (M, size), that can be applied, and the variance that the rest adds.

    Where a robot is not `oriented`, only the vertical part has a known direction.
    """
    unusable = offsets * ~oriented[:, None]
    unusable[:, 2:-1] = 0.0
    return offsets - unusable, arm_variance(unusable[:, :2])
