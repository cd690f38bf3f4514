"""Grows a set of nodes that cannot fold or flip, by trilateration in waves.

Each node joins with d + 1 links to the set, which fixes it unless the peers are in a line or a link
is wrong. Every such doubt is noted, and must be refuted by the links that come later.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.cold_start.flips import Flips
from lbekf_ros.estimation.cold_start.range_graph import RangeGraph
from lbekf_ros.estimation.cold_start.trilateration import CHUNK, Rival, trilaterate
from lbekf_ros.estimation.graph.rivals import MARGIN

_PASSES = 4


def grow(network: RangeGraph, points: Floats, seed: Ints, free: Mask) -> Mask:
    """The nodes that `seed` settles among the `free`, itself included.

    Folds and flips that it meets are mended, in `points`.
    """
    free = free.copy()
    for _ in range(_PASSES):
        wave, doubts = _spread(network, points, seed, free)
        flips, doubted = Flips(network, points, wave), np.zeros_like(free)
        for node, rival, behind in doubts:
            if not doubted[node] and (behind < MARGIN or flips.crowded(node)):
                cost, cluster, images = flips.cheapest(node, rival)
                doubted[cluster] |= cost < MARGIN
                if cost < -MARGIN / 2:
                    points[cluster] = images
        # What leaned on a doubted node has to be grown again without it.
        free &= ~doubted
        far = network.around(np.flatnonzero(doubted))[1]
        if not ((wave[far] > 0) & ~doubted[far]).any():
            break
    return (wave >= 0) & ~doubted


def _spread(
    network: RangeGraph, points: Floats, seed: Ints, free: Mask
) -> tuple[Ints, list[Rival]]:
    """The wave in which each node joins, or -1, and the rival places that were passed over."""
    wave, peers = np.full(network.count, -1), np.zeros(network.count, dtype=int)
    needed = network.dimension + 1 - network.has_prior
    doubts: list[Rival] = []
    while len(seed):
        wave[seed] = wave.max() + 1
        touched, links = np.unique(network.around(seed)[1], return_counts=True)
        peers[touched] += links
        front = touched[free[touched] & (wave[touched] < 0) & (peers[touched] >= needed[touched])]
        seed = front[:0]
        for start in range(0, len(front), CHUNK):
            chunk = front[start : start + CHUNK]
            held, rivals = trilaterate(network, points, chunk, wave >= 0)
            seed = np.concatenate([seed, held])
            doubts += rivals
    return wave, doubts
