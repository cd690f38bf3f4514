"""The distances from each place to the anchors in its reach, and their slopes."""

import numpy as np
from scipy import sparse

from lbekf_ros.arrays import Floats, lengths
from lbekf_ros.estimation.geometry import moments
from lbekf_ros.fleet.check.coverage.conditions import Conditions


class Legs:
    """M pairs of a place and an anchor, for P places.

    All anchors of a place have the same noise. So for their Jacobian H = U R, where U has
    orthonormal columns and R = (Hᵀ H)^½, the d numbers Uᵀ z hold all that the readings z tell of
    the place, and have that same noise. Differences are distances with an unknown common offset,
    so there each column of H loses its mean.

    Attributes:
        place, anchor: each leg's, (M,).
        count: by place, its anchors.
        direction: the distance's slope by the place, (M, d).
        root: R, (P, d, d).
        projection: Uᵀ for all places, (P d, M).
    """

    def __init__(self, conditions: Conditions) -> None:
        places, anchors, d = conditions.places, conditions.anchors, conditions.dimension
        place, anchor = np.nonzero(lengths(places[:, None] - anchors) <= conditions.reach_m)
        if conditions.blocked is not None:
            clear = ~conditions.blocked(places[place], anchors[anchor])
            place, anchor = place[clear], anchor[clear]
        self.place, self.anchor = place, anchor
        self.count = np.bincount(place, minlength=len(places))
        self._conditions = conditions
        self.distance, self.direction = self.seen_from(places)
        slopes = self.told(self.direction)
        squares, axes = np.linalg.eigh(moments(slopes, place, len(places)))
        roots = np.sqrt(np.where(squares > 1e-12, squares, np.inf))[:, None]
        self.root: Floats = axes * np.nan_to_num(roots, posinf=0.0) @ axes.transpose(0, 2, 1)
        basis = np.einsum("mij,mj->mi", (axes / roots @ axes.transpose(0, 2, 1))[place], slopes)
        entries = (place[:, None] * d + np.arange(d)).ravel(), np.arange(len(place)).repeat(d)
        self.projection = sparse.csr_matrix((basis.ravel(), entries), (len(places) * d, len(place)))

    def seen_from(self, points: Floats) -> tuple[Floats, Floats]:
        """Each leg's distance and direction, if the places were at these `points`, (P, 3)."""
        ways = points[self.place] - self._conditions.anchors[self.anchor]
        distance = lengths(ways)
        return distance, ways[:, : self._conditions.dimension] / (distance[:, None] + 1e-9)

    def sums(self, values: Floats) -> Floats:
        """Of each place's rows of `values`, (M, k)."""
        return np.column_stack([np.bincount(self.place, one, len(self.count)) for one in values.T])

    def told(self, values: Floats) -> Floats:
        """What the readings show of `values`, (M, k): differences do not show a place's mean."""
        if self._conditions.kind == "range":
            return values
        return np.asarray(values - self.sums(values)[self.place] / self.count[self.place, None])
