"""Tries out a node's rival place: what would have to flip with it, and at what cost."""

import numpy as np
from scipy.spatial import cKDTree

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.cold_start.range_graph import (
    MISSING_LINK_CAP,
    RangeGraph,
    norm,
    prior_cost,
)
from lbekf_ros.estimation.graph.rivals import MARGIN

# A flipped cluster would settle into a better fit than its exact mirror image has.
_FLIP_INFLATION = 3.0


class Flips:
    """Mirror images of parts of a grown set. `wave`, (N,), is when each node joined, or -1."""

    def __init__(self, network: RangeGraph, points: Floats, wave: Ints) -> None:
        self.network, self.points, self.wave = network, points, wave
        self._members = np.flatnonzero(wave >= 0)
        self._tree = cKDTree(points[self._members])
        self._inside = np.zeros(network.count, dtype=bool)

    def cheapest(self, node: int, rival: Floats) -> tuple[float, Ints, Floats]:
        """The likeliest flip that takes `node` to `rival`: its cost, its nodes and their places.

        The cluster grows along the links that the flip would break. Nodes that were settled
        earlier stay put, so the search ends once the links to them cost too much.
        """
        network, points = self.network, self.points
        normal = (rival - points[node]) / norm(rival - points[node])
        level = normal @ (rival + points[node]) / 2

        def mirrored(nodes: Ints) -> Floats:
            return np.asarray(points[nodes] + 2 * np.outer(level - points[nodes] @ normal, normal))

        cluster = added = np.array([node])
        far, price, fixes = cluster[:0], np.empty(0), 0.0
        best = np.inf, cluster
        while len(added):
            self._inside[added] = True
            images = mirrored(added)
            owner, ends, link = network.around(added)
            lengths = norm(np.stack([images[owner], points[added[owner]]]) - points[ends])
            after, before = network.link_cost(
                network.distance[link] - lengths, _FLIP_INFLATION * network.variance[link]
            )
            far, price = np.concatenate([far, ends]), np.concatenate([price, after - before])
            cut = (self.wave[far] >= 0) & ~self._inside[far]
            far, price = far[cut], price[cut]
            fixes += self._prior_price(added, images)
            best = min(best, (float(price.sum()) + fixes, cluster), key=lambda flip: flip[0])
            movable = self.wave[far] >= self.wave[node]
            if price[~movable].sum() + fixes > MARGIN + MISSING_LINK_CAP or not movable.any():
                break
            peers, index = np.unique(far[movable], return_inverse=True)
            pull = np.bincount(index, price[movable])
            added = peers[pull > max(pull.max() / 2, 0.5)]
            cluster = np.concatenate([cluster, added])
        self._inside[cluster] = False
        cost, cluster = best
        if cost < MARGIN + MISSING_LINK_CAP:
            extra = self._unlinked_neighbours(cluster, mirrored(cluster))
            extra -= self._unlinked_neighbours(cluster, points[cluster])
            cost += float(
                np.clip(extra * network.missing_link_cost, -MISSING_LINK_CAP, MISSING_LINK_CAP)
            )
        return cost, cluster, mirrored(cluster)

    def crowded(self, node: int) -> bool:
        """Whether `node` is near one that it has no link to, as a flipped node tends to be."""
        return self._unlinked_neighbours(np.array([node]), self.points[[node]]) > 0

    def _prior_price(self, nodes: Ints, images: Floats) -> float:
        if not self.network.has_prior[nodes].any():
            return 0.0
        gaps = np.stack([images, self.points[nodes]]) - self.network.known[nodes]
        after, before = prior_cost((gaps**2 / self.network.known_variance[nodes]).sum(axis=-1))
        return float((after - before).sum())

    def _unlinked_neighbours(self, cluster: Ints, places: Floats) -> int:
        """How many pairs of a cluster node at `places` and another are in reach but not linked."""
        reach = self.network.reach
        near = self._members[np.concatenate(self._tree.query_ball_point(places, reach)).astype(int)]
        owner, far, _ = self.network.around(cluster)
        linked = far[(self.wave[far] >= 0) & (norm(places[owner] - self.points[far]) <= reach)]
        return int((~np.isin(near, cluster)).sum() - (~np.isin(linked, cluster)).sum())
