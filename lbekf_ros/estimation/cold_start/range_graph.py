"""The range graph with one link for each pair, and how likely a misfit is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.graph.losses import with_outliers
from lbekf_ros.estimation.graph.rivals import MARGIN, SIGMAS

# Neighbours that have no link speak against a layout, but one wall can explain them all. So they
# count for at most this, in nats, and never decide alone.
MISSING_LINK_CAP = MARGIN / 2
# Peers' positions are fitted too, so a link to one says less than its own variance claims.
PEER_INFLATION = 1.5
# A fix that is simply wrong costs more than the margin, so d + 1 fixes can settle a reflection.
WRONG_FIX = 10.0
# Blocked links read long by a few metres. Any other gross error is this much rarer, per metre.
_EXCESS = 3.0
_WILD = 1e-4


@dataclass(frozen=True)
class RangeGraph:
    """N nodes and M links, each pair once."""

    known: Floats  # (N, d), zero where there is no prior
    known_variance: Floats  # (N, d), infinite where there is no prior
    i: Ints
    j: Ints
    distance: Floats  # (M,), level in a planar fleet
    variance: Floats  # (M,)
    blocked: float = 0.1  # the share of links thought to read long
    reach: float = 0.0  # nodes closer than this are expected to have a link
    missing_link_cost: float = 0.0  # how unlikely it is, in nats, that they have none

    @property
    def count(self) -> int:
        return len(self.known)

    @property
    def dimension(self) -> int:
        return int(self.known.shape[1])

    @cached_property
    def relative(self) -> "RangeGraph":
        """The same links without the priors, for questions of shape alone."""
        return replace(self, known_variance=np.full(self.known.shape, np.inf))

    @cached_property
    def has_prior(self) -> Mask:
        return np.asarray(np.isfinite(self.known_variance).any(axis=1))

    @cached_property
    def length(self) -> float:
        """A typical link's length."""
        return max(float(np.median(self.distance)), self.sigma) if len(self.i) else 1.0

    @cached_property
    def sigma(self) -> float:
        """A typical link's standard deviation."""
        return float(np.sqrt(np.median(self.variance))) if len(self.i) else 0.0

    @cached_property
    def tolerance(self) -> float:
        """Solutions closer than this are one: a filter started at either finds the other."""
        return max(0.15 * self.length, min(5 * self.sigma, 0.5 * self.length))

    @cached_property
    def surveyed(self) -> Mask:
        """Nodes whose prior alone is tight enough to place others from."""
        return np.asarray(self.known_variance.max(axis=1) < (self.tolerance / 3) ** 2)

    @cached_property
    def graph(self) -> sparse.csr_matrix:
        """Link lengths, both ways round. None is zero, which would read as no link."""
        graph = self._adjacency.astype(float)
        graph.data = self.distance[self._adjacency.data - 1] + 1e-9
        return graph

    @cached_property
    def degree(self) -> Ints:
        return np.asarray(np.diff(self._adjacency.indptr))

    @cached_property
    def groups(self) -> Ints:
        """The connected component of each node."""
        return np.asarray(csgraph.connected_components(self.graph, directed=False)[1])

    @cached_property
    def _adjacency(self) -> sparse.csr_matrix:
        numbers = np.tile(np.arange(1, len(self.i) + 1), 2)
        ends = np.concatenate([self.i, self.j]), np.concatenate([self.j, self.i])
        return sparse.csr_matrix((numbers, ends), shape=(self.count, self.count))

    def around(self, nodes: Ints) -> tuple[Ints, Ints, Ints]:
        """Every link at `nodes`: its index into `nodes` (ascending), its far end, its number."""
        table, degree = self._adjacency, self.degree[nodes]
        owner = np.repeat(np.arange(len(nodes)), degree)
        slot = np.arange(len(owner)) + (table.indptr[nodes] - np.cumsum(degree) + degree)[owner]
        return owner, table.indices[slot], table.data[slot] - 1

    def tally(self, links: Mask) -> Ints:
        """How many of `links` each node has."""
        return np.bincount(np.append(self.i[links], self.j[links]), minlength=self.count)

    def excess(self, points: Floats) -> Floats:
        """How much longer each link reads than it is among `points`, (M,)."""
        return self.distance - norm(points[self.j] - points[self.i])

    def fitting(self, points: Floats) -> Mask:
        """The links that agree with `points`."""
        return self.excess(points) ** 2 < SIGMAS**2 * self.variance

    def prior_misfit(self, points: Floats) -> Floats:
        """Each node's squared Mahalanobis distance from its prior; zero without one."""
        return np.asarray(((points - self.known) ** 2 / self.known_variance).sum(axis=1))

    def link_cost(self, excess: Floats, variance: Floats) -> Floats:
        """The negative log-likelihood of ranges that read `excess` too long; zero at best."""
        long = np.where(excess > 0, np.exp(-np.abs(excess) / _EXCESS) / _EXCESS, 0.0)
        gross = self.blocked * (long + _WILD) * np.sqrt(2 * np.pi * variance)
        return with_outliers(excess**2 / variance, gross)


def prior_cost(misfit: Floats) -> Floats:
    """The negative log-likelihood of priors at squared Mahalanobis distance `misfit`."""
    return with_outliers(misfit, np.exp(-WRONG_FIX))


def norm(vectors: Floats) -> Floats:
    """Lengths along the last axis, never quite zero."""
    return np.asarray(np.sqrt(np.einsum("...k,...k->...", vectors, vectors) + 1e-18))


def merged(
    known: Floats, known_variance: Floats, i: Ints, j: Ints, distance: Floats, variance: Floats
) -> RangeGraph:
    """The network of each pair's median. Repeats share their bias, so the variance stays."""
    keys = np.minimum(i, j) * len(known) + np.maximum(i, j)
    pairs, repeats = np.unique(keys, return_counts=True)
    first = np.cumsum(repeats) - repeats

    def medians(values: Floats) -> Floats:
        ordered = values[np.lexsort((values, keys))]
        return (ordered[first + (repeats - 1) // 2] + ordered[first + repeats // 2]) / 2

    low, high = np.divmod(pairs, max(len(known), 1))
    return RangeGraph(known, known_variance, low, high, medians(distance), medians(variance))
