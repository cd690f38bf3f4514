"""What a sensor's offset from its robot's centre is worth while the heading is not known."""

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.estimation.motion import Model


def arm_variance(arms: Floats) -> Floats:
    """The variance along each axis, (...), of arms, (..., k), that may point any way.

    An arm of length r at a uniform angle θ has the components r cos θ and r sin θ, so r² / 2.
    """
    return np.asarray(np.einsum("...k,...k->...", arms, arms) / 2)


def usable_offsets(offsets: Floats, heading_known: Mask, model: Model) -> tuple[Floats, Floats]:
    """The part of offsets, (..., size), that can be applied, and the variance that the rest adds.

    Without a heading, only the vertical part has a known direction.
    """
    unusable = offsets * ~heading_known[..., None]
    unusable[..., 2 : model.dimension] = 0.0
    return offsets - unusable, arm_variance(unusable[..., :2])
