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


@dataclass(frozen=True)
class Located:
    """Robots to admit, whose states are in `frame`."""

    entries: Entries
    frame: int
    surveyor: int | None = None  # the member that the covariances are relative to, if any


@dataclass(frozen=True)
class Merge:
    """Where the frame `body` lies in the frame `target`."""

    body: int
    target: int
    centre: Floats  # (size,), a pose in `body` near its members
    pose: Floats  # the same pose in `target`
    covariance: Floats  # (size, size), of `pose`


@dataclass
class Proposals:
    """One step's results of the search. The robots of one `Entries` share much of their error."""

    located: list[Located] = field(default_factory=list)
    relocated: list[Entries] = field(default_factory=list)  # members that are elsewhere
    oriented: list[Entries] = field(default_factory=list)  # members with a new heading
    mirrored: list[int] = field(default_factory=list)  # of those, whose odometry turns backwards
    undecided: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
