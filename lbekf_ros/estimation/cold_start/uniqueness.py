"""Which nodes have only one place on the map.

Certainty spreads from surveyed nodes one node at a time. Where it stops, the rest is gathered into
rigid bodies, and it spreads on from each body that has only one pose.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.cold_start.alignment import pose_of
from lbekf_ros.estimation.cold_start.growth import grow
from lbekf_ros.estimation.cold_start.range_graph import MISSING_LINK_CAP, RangeGraph, norm
from lbekf_ros.estimation.cold_start.trilateration import CHUNK, trilaterate
from lbekf_ros.estimation.graph.rivals import MARGIN, SIGMAS
from lbekf_ros.estimation.graph.sparse import ANYWHERE


def unique_nodes(network: RangeGraph, points: Floats) -> Mask:
    """The certain nodes. Folds and flips that turn up on the way are mended, in `points`."""
    everyone = np.ones(network.count, dtype=bool)
    certain = grow(network, points, np.flatnonzero(network.surveyed), everyone)
    # Nothing can be put on the map in a group that has no prior.
    free = ~certain & np.isin(network.groups, network.groups[network.has_prior])
    bodies = _bodies(network.relative, points, free)
    certain, bodies = _absorb(network, points, certain, bodies, everyone)
    # Bodies that the priors cannot place one by one may yet be rigid together.
    while len(bodies) > 1:
        union = np.zeros_like(certain)
        union[bodies[0]] = True
        union, bodies = _absorb(network.relative, points, union, bodies[1:], ~certain)
        certain, _ = _absorb(network, points, certain, [np.flatnonzero(union)], everyone)
    return certain | _located_by_prior(network, points)


def confirmed(network: RangeGraph, points: Floats, certain: Mask) -> Mask:
    """`certain` without the nodes that look doubtful after the last fit, with all links heard."""
    d, good, excess = network.dimension, network.fitting(points), network.excess(points)
    gross = ~good & (np.abs(excess) > network.tolerance / 2)
    # Blocked links read long. One that reads far too short hints that a node is misplaced.
    short = excess < -2 * SIGMAS * np.sqrt(network.variance)
    # Where several links are blocked, the few that agree may do so by chance.
    needed = d + np.maximum(network.tally(gross), 1)
    by_prior = _located_by_prior(network, points)
    certain = certain & (by_prior | ~_rivalled(network, points, certain))
    while True:
        inside = certain[network.i] & certain[network.j]
        support = network.tally(inside & good) - network.tally(inside & short)
        kept = certain & (by_prior | (support >= needed))
        if kept.sum() == certain.sum():
            return kept
        certain = kept


def _rivalled(network: RangeGraph, points: Floats, certain: Mask) -> Mask:
    """Thinly held nodes that their certain peers would put elsewhere just as well."""
    d, inside = network.dimension, certain[network.i] & certain[network.j]
    support = network.tally(inside & network.fitting(points))
    thin = np.flatnonzero((support > d) & (support < 3 * d))
    moved, rivalled = points.copy(), np.zeros_like(certain)
    for start in range(0, len(thin), CHUNK):
        _, rivals = trilaterate(network, moved, thin[start : start + CHUNK], certain)
        rivalled[[node for node, _, behind in rivals if behind < MARGIN - MISSING_LINK_CAP]] = True
    return rivalled | (norm(moved - points) > network.tolerance)


def _bodies(network: RangeGraph, points: Floats, free: Mask) -> list[Ints]:
    """Rigid bodies among the `free` nodes, largest first. None shares a node with another."""
    good = network.fitting(points)
    support = network.tally(good)
    free, bodies = free.copy(), []
    for first in np.argsort(-support, kind="stable"):
        if free[first] and len(seed := _simplex(network, points, int(first), free, good)):
            bodies.append(np.flatnonzero(grow(network, points, seed, free)))
            free[bodies[-1]] = False
    return sorted(bodies, key=len, reverse=True)


def _absorb(
    network: RangeGraph, points: Floats, placed: Mask, bodies: list[Ints], free: Mask
) -> tuple[Mask, list[Ints]]:
    """`placed` with each body that has one pose against it, and what follows; the other bodies."""
    waiting = [(body, -1) for body in bodies]
    while True:
        before, tried, waiting = placed, waiting, []
        for body, old_ties in tried:
            body = body[free[body] & ~placed[body]]
            if len(body) <= network.dimension:
                continue
            ties = int(placed[network.around(body)[1]].sum())
            unique = False
            if ties > old_ties:
                posed, unique = pose_of(network, points, body, placed, network.sigma)
            if not unique:
                waiting.append((body, ties))
                continue
            if norm(posed - points[body]).max() > network.tolerance:
                points[body] = posed
            placed = grow(network, points, np.append(np.flatnonzero(placed), body), free)
        if placed is before:
            return placed, [body for body, _ in waiting]


def _simplex(network: RangeGraph, points: Floats, first: int, usable: Mask, good: Mask) -> Ints:
    """d + 1 `usable` nodes, with `first`, all joined by `good` links and far from flat; or none."""

    def peers_of(nodes: Ints) -> tuple[Ints, Ints]:
        owner, far, link = network.around(nodes)
        keep = good[link] & usable[far]
        return owner[keep], far[keep]

    corners = [first]
    common = peers_of(np.array(corners))[1]
    offsets = points[common] - points[first]
    for remaining in range(network.dimension - 1, -1, -1):
        owner, far = peers_of(common)
        shared = np.bincount(owner[np.isin(far, common)], minlength=len(common))
        height = norm(offsets)
        merit = height * (shared + 0.5) * (shared >= remaining) * (height > SIGMAS * network.sigma)
        if not merit.any():
            return common[:0]
        best = int(merit.argmax())
        corners.append(int(common[best]))
        axis = offsets[best] / height[best]
        keep = np.isin(common, far[owner == best])
        common, offsets = common[keep], (offsets - np.outer(offsets @ axis, axis))[keep]
    return np.array(corners)


def _located_by_prior(network: RangeGraph, points: Floats) -> Mask:
    """Nodes that their own prior locates, in groups whose priors all agree with the ranges."""
    disputed = network.groups[network.prior_misfit(points) > network.dimension * SIGMAS**2]
    whole = network.known_variance.max(axis=1) < ANYWHERE
    return np.asarray(network.surveyed | (whole & ~np.isin(network.groups, disputed)))
