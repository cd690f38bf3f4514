"""What initialization hands to the manager."""

from dataclasses import dataclass, field

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.columns import Columns


@dataclass
class Entries(Columns):
    """States for K robots."""

    slots: Ints
    states: Floats  # (K, size)
    covariances: Floats  # (K, size, size)
    oriented: Mask  # whether the heading in them is known


@dataclass
class Proposals:
    """One step's results of the search. The robots of one `Entries` share much of their error."""

    located: list[Entries] = field(default_factory=list)  # robots to admit
    relocated: list[Entries] = field(default_factory=list)  # members that are elsewhere
    oriented: list[Entries] = field(default_factory=list)  # members with a new heading
    mirrored: list[int] = field(default_factory=list)  # of those, whose odometry turns backwards
    undecided: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
