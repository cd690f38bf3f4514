"""Divides the cold start of a large fleet into patches of neighbouring robots."""

import numpy as np
from scipy.sparse import csgraph

from lbekf_ros.arrays import Ints, Mask
from lbekf_ros.banded.orderings import adjacency

_USUAL_SIZE = 500  # robots, whose layout takes under a second


def reference_counts(a: Ints, b: Ints, missing: Mask) -> Ints:
    """By slot, how many of these readings tie it to a fix, an anchor or a located robot.

    A fix has the same slot at both ends, and counts as three links, since it alone gives a place.
    """
    ends = np.concatenate([a[~missing[b]], b[~missing[a]], a[a == b].repeat(3)])
    return np.bincount(ends, minlength=len(missing))


class Patches:
    """Chooses the missing robots to lay out next, so that no step waits for the whole fleet.

    Patches grow outwards from what is already located, and a *round* tries every robot once.
    Where references are too sparse for any patch to be placed, the next round's are larger.
    """

    def __init__(self, count: int) -> None:
        self._size, self._missing_before = _USUAL_SIZE, count
        self._tried = np.zeros(count, dtype=bool)  # by slot, in this round

    def choose(self, missing: Mask, a: Ints, b: Ints, references: Ints) -> Mask:
        """The next patch, by slot: all the `missing`, if they are few.

        Args:
            a, b: the slots at both ends of each link.
            references: see `reference_counts`.
        """
        count = int(np.count_nonzero(missing))
        if not (missing & ~self._tried).any():
            stalled = self._missing_before - count < _USUAL_SIZE / 10
            self._size = min(2 * self._size, len(missing)) if stalled else _USUAL_SIZE
            self._tried[:] = False
        if count <= self._size:
            self._tried[:] = False
            return missing
        if not self._tried.any():
            self._missing_before = count
        untried = missing & ~self._tried
        among = untried[a] & untried[b]
        graph = adjacency(len(missing), a[among], b[among])
        groups = csgraph.connected_components(graph, directed=False)[1]
        # Each connected group is taken in hops from its best referenced robot, the best first.
        ranked = np.flatnonzero(untried)[np.argsort(-references[untried], kind="stable")]
        _, first, group_of = np.unique(groups[ranked], return_index=True, return_inverse=True)
        hops = csgraph.dijkstra(graph, indices=ranked[first], unweighted=True, min_only=True)
        patch = np.zeros_like(missing)
        patch[ranked[np.lexsort((hops[ranked], first[group_of]))[: self._size]]] = True
        self._tried |= patch
        return patch
