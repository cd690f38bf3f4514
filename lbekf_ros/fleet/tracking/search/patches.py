"""Divides the cold start of a large fleet into patches of neighbouring robots."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csgraph

from lbekf_ros.arrays import Ints, Mask
from lbekf_ros.banded.orderings import adjacency
from lbekf_ros.fleet.sensors.observations import Observations

LINKS_PER_FIX = 3  # since it alone gives a place

_USUAL_SIZE = 500  # well linked robots; with precise ranges their layout takes half a second
# Where robots have few links the graph falls into rigid pieces, which are slow to put together.
# So robots with up to so many neighbours may fill only this share of a patch's room.
_FEW_LINKS, _THIN_SHARE = 5, 0.08


def link_ends(observations: Iterable[Observations]) -> tuple[Ints, Ints]:
    """The slots at the first and at the last end of each of these readings."""
    ends = [np.zeros((0, 2), np.intp), *(rows.slots[:, [0, -1]] for rows in observations)]
    a, b = np.vstack(ends).T
    return a, b


def reference_counts(a: Ints, b: Ints, missing: Mask) -> Ints:
    """By slot, how many of these readings tie it to a fix, an anchor or a located robot.

    A fix has the same slot at both ends, and counts as several links.
    """
    ends = np.concatenate([a[~missing[b]], b[~missing[a]], a[a == b].repeat(LINKS_PER_FIX)])
    return np.bincount(ends, minlength=len(missing))


class Patches:
    """Chooses the missing robots to lay out next, so that no step waits for the whole fleet.

    Patches grow outwards from what is already located, and a *round* tries every robot once.
    Where references are too sparse for any patch to be placed, the next round's are larger.
    """

    def __init__(self, count: int) -> None:
        self._size, self._missing_before = float(_USUAL_SIZE), count
        self._tried = np.zeros(count, dtype=bool)  # by slot, in this round

    def choose(self, missing: Mask, a: Ints, b: Ints, references: Ints) -> Mask:
        """The next patch, by slot: all the `missing`, if they are few.

        Args:
            a, b: the slots at both ends of each link.
            references: see `reference_counts`.
        """
        count = int(np.count_nonzero(missing))
        thin = adjacency(len(missing), a, b).getnnz(axis=1) <= _FEW_LINKS
        if not (missing & ~self._tried).any():
            stalled = self._missing_before - count < _USUAL_SIZE / 10
            self._size = min(2 * self._size, len(missing) / _THIN_SHARE) if stalled else _USUAL_SIZE
            self._tried[:] = False
        if self._fits(thin[missing]).all():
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
        ranked = ranked[np.lexsort((hops[ranked], first[group_of]))]
        patch[ranked[self._fits(thin[ranked])]] = True
        self._tried |= patch
        return patch

    def _fits(self, thin: Mask) -> Mask:
        """Which of some robots, taken in turn, one patch has room for."""
        room = np.arange(len(thin)) < self._size
        return np.asarray(room & (np.cumsum(thin) <= _THIN_SHARE * self._size))
