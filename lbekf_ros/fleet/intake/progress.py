"""Running totals along odometry's tracks. What lies between two moments is their difference."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints


@dataclass(frozen=True)
class Progress:
    """A row of `totals` for each of R tracks. Its properties are views, and can be written to."""

    totals: Floats

    @classmethod
    def zero(cls, count: int) -> "Progress":
        """Tracks that have not begun."""
        return cls(np.zeros((count, 13)))

    def take(self, rows: Ints) -> "Progress":
        """A copy of some rows."""
        return Progress(self.totals.take(rows, axis=0))

    def __sub__(self, earlier: "Progress") -> "Progress":
        return Progress(self.totals - earlier.totals)

    @property
    def pose(self) -> Floats:
        """(R, 4): x, y, z, and a yaw that is not wrapped."""
        return self.totals[:, :4]

    @property
    def drift(self) -> Floats:
        """(R, 3), the variance gathered along a level axis, in height and in yaw."""
        return self.totals[:, 4:7]

    @property
    def slip(self) -> Floats:
        """(R, 2), the part of the level and the yaw's `drift` that learned factors multiply."""
        return self.totals[:, 7:9]

    @property
    def raw(self) -> Floats:
        """(R, 2), the turn as it was reported, and the seconds that it covers."""
        return self.totals[:, 9:11]

    @property
    def distance(self) -> Floats:
        """(R,), the length of the way."""
        return self.totals[:, 11]

    @property
    def unseen(self) -> Floats:
        """(R,), the seconds whose motion odometry has missed."""
        return self.totals[:, 12]
