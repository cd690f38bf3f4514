"""The cold start from end to end: scaling, a fit, alignment, and a test for uniqueness."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation import validation
from lbekf_ros.estimation.cold_start.alignment import pose_of
from lbekf_ros.estimation.cold_start.fitting import fit, marginals
from lbekf_ros.estimation.cold_start.mds import scaled
from lbekf_ros.estimation.cold_start.range_graph import RangeGraph, merged, norm
from lbekf_ros.estimation.cold_start.uniqueness import confirmed, unique_nodes
from lbekf_ros.estimation.graph.losses import BLOCKED_LINKS
from lbekf_ros.estimation.graph.rivals import SIGMAS
from lbekf_ros.estimation.graph.sparse import ANYWHERE

_ROUNDS = 4


@dataclass(frozen=True)
class Layout:
    """Where N nodes are. Every number is finite."""

    points: Floats  # (N, d); relative coordinates in a group that has no known point
    covariance: Floats  # (N, d, d); spans the alternatives where a node is not certain
    solved: Mask  # (N,), has a prior or a link, and so an estimate
    certain: Mask  # (N,), no mirrored or flipped solution fits comparably
    link_weight: Floats  # (M,) in [0, 1], each given link's robust weight at the solution


def lay_out(
    known: ArrayLike,
    known_variance: ArrayLike,
    i: ArrayLike,
    j: ArrayLike,
    distance: ArrayLike,
    variance: ArrayLike,
    height: ArrayLike | None = None,
) -> Layout:
    """Find N nodes in 2-D or 3-D from ranges between them. The same input gives the same result.

    Args:
        known: (N, d) anchors, tracked robots and GPS fixes; a row of NaN for any other node.
        known_variance: (N, d), read only where `known` is.
        i, j, distance: (M,) links. A pair's repeats count as one reading, their median.
        variance: one number or (M,).
        height: (M,), the vertical gap between the radios of a planar fleet.
    """
    prior, prior_variance = _priors(known, known_variance)
    first, second = validation.indices("i", i, len(prior)), validation.indices("j", j, len(prior))
    if first.shape != second.shape:
        raise LbekfError(f"i and j must be equally long, got {len(first)} and {len(second)}")
    if (first == second).any():
        raise LbekfError("i and j must differ: a node cannot range to itself")
    slant = np.maximum(validation.numbers("distance", distance, first.shape), 0.0)
    noise = validation.variances("variance", variance, len(first), 1)[:, 0]
    gap = 0.0 if height is None else validation.numbers("height", height, first.shape)
    level = np.sqrt(np.maximum(slant**2 - gap**2, 0.0))
    # A steep link says little about the level distance.
    level_noise = noise * (1 + gap**2 / (level**2 + np.sqrt(noise) * slant + noise))

    network = merged(prior, prior_variance, first, second, level, level_noise)
    network, points, certain = _solve(network)
    excess = slant - np.hypot(norm(points[second] - points[first]), gap)
    solved = network.has_prior | (network.degree > 0)
    covariance = _covariance(network, points, certain)
    return Layout(
        points, covariance, solved, certain, BLOCKED_LINKS.weight(excess**2 / noise, excess > 0)
    )


def _priors(known: ArrayLike, known_variance: ArrayLike) -> tuple[Floats, Floats]:
    """The priors as `RangeGraph` holds them."""
    try:
        points, variance = np.asarray(known, float), np.asarray(known_variance, float)
    except (TypeError, ValueError) as error:
        raise LbekfError("known and known_variance must be regular arrays of numbers") from error
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise LbekfError(f"known must have shape (N, 2) or (N, 3), got {points.shape}")
    if variance.shape != points.shape:
        raise LbekfError(f"known_variance must have shape {points.shape}, got {variance.shape}")
    absent = np.isnan(points).any(axis=1, keepdims=True)
    variance = validation.variances(
        "known_variance",
        np.where(absent, 1.0, variance),
        len(points),
        points.shape[1],
        zero_ok=True,
    )
    points = validation.numbers("known", np.where(absent, 0.0, points))
    return points, np.where(absent, np.inf, np.maximum(variance, 1e-12))


def _solve(network: RangeGraph) -> tuple[RangeGraph, Floats, Mask]:
    """The network with the noise that it turned out to have, the points, and which are certain."""
    if not len(network.i):
        return network, network.known, unique_nodes(network, network.known)
    points = fit(network, _rough(network), steps=12)
    best = network, points, np.zeros(network.count, dtype=bool)
    for _ in range(_ROUNDS):
        judged, mended = _calibrated(network, points), points.copy()
        certain = unique_nodes(judged, mended)
        moved = norm(mended - points) > network.tolerance
        points = fit(network, mended, steps=12)
        certain = confirmed(judged, points, certain)
        if certain.sum() < best[2].sum():
            break
        gained, best = certain.sum() > best[2].sum(), (judged, points, certain)
        # Another round is worth it only where mending touched nodes that are still in doubt.
        if not gained or certain[network.around(np.flatnonzero(moved))[1]].all():
            break
    return best


def _rough(network: RangeGraph) -> Floats:
    """A fit of each group's shape alone, then put on its known points."""
    order = np.argsort(network.groups, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(network.groups))[:-1])
    groups = [group for group in groups if len(group) > 1]
    points = network.known.copy()
    for group in groups:
        points[group] = scaled(network.graph[group][:, group], network.dimension)
    for share in (0.2, 0.05):
        points = fit(network.relative, points, steps=5, slack=share * network.length)
    nothing = np.zeros(network.count, dtype=bool)
    for group in groups:
        points[group], _ = pose_of(network, points, group, nothing, slack=0.2 * network.length)
    points[network.surveyed] = network.known[network.surveyed]
    return fit(network, points, steps=4, slack=0.03 * network.length)


def _calibrated(network: RangeGraph, points: Floats) -> RangeGraph:
    """`network` with as much noise, and as many blocked links, as the fit shows."""
    links = len(network.i)
    spare = max(1 - network.dimension * (~network.surveyed).sum() / links, 0.3)
    misfit = network.excess(points) ** 2 / network.variance
    # 0.455 is the median of a squared normal. Noise far above the stated is a poor fit instead.
    widening = float(np.clip(np.median(misfit) / (0.455 * spare), 1.0, 4.0))
    blocked = ((misfit > widening * SIGMAS**2).sum() + 1) / (links + 20)
    lengths = network.distance - network.excess(points)
    reach = float(np.quantile(lengths, 0.8))
    # Groups are set far apart, since their frames may be unrelated.
    tree = cKDTree(np.column_stack([points, 2 * reach * network.groups]))
    pairs = (tree.count_neighbors(tree, reach) - network.count) / 2
    missing = (max(pairs - (lengths <= reach).sum(), 0) + 1) / (pairs + 2)
    return replace(
        network,
        variance=widening * network.variance,
        blocked=float(blocked),
        reach=reach,
        missing_link_cost=float(-np.log(missing)),
    )


def _covariance(network: RangeGraph, points: Floats, certain: Mask) -> Floats:
    """The fit's covariance, widened for each uncertain node to wherever its links could reach."""
    if not len(network.i):
        return validation.as_matrices(np.minimum(network.known_variance, ANYWHERE))
    covariance = marginals(network, points)
    # A group with no certain node is somewhere near its priors, if it has any.
    groups, wide = network.groups, np.full(points.shape, ANYWHERE)
    np.minimum.at(wide, groups, network.known_variance)
    low, high = np.full(points.shape, np.inf), np.full(points.shape, -np.inf)
    for corners in (np.where(network.has_prior[:, None], network.known, points), points):
        np.minimum.at(low, groups, corners)
        np.maximum.at(high, groups, corners)
    wide = wide[groups] + norm(high[groups] - low[groups])[:, None] ** 2
    widened = validation.as_matrices(wide)
    if certain.any():
        path, _, source = csgraph.dijkstra(
            network.graph, indices=np.flatnonzero(certain), min_only=True, return_predecessors=True
        )
        tied = np.isfinite(path)
        reach = np.maximum(path, norm(points - points[np.maximum(source, 0)]))[tied]
        reach += network.tolerance * ~certain[tied]
        widened[tied] = covariance[source[tied]] + np.multiply.outer(
            reach**2, np.eye(network.dimension)
        )
    return widened
