"""Every place that its settled peers allow a node, for many nodes at once."""

import itertools

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.cold_start.range_graph import (
    MISSING_LINK_CAP,
    PEER_INFLATION,
    RangeGraph,
    norm,
    prior_cost,
)
from lbekf_ros.estimation.graph.losses import HEAVY_TAILED, Gated
from lbekf_ros.estimation.graph.rivals import MARGIN, SIGMAS

CHUNK = 256  # the most nodes to pass at once, for the sake of memory
_PEERS = 14  # the most that judge one node
_CORNERS = 6  # the most whose spheres are intersected
_RIVALS = 3  # the most that are reported for one node
_LOSS = Gated(2.0**2)  # In so few steps, a blocked link must lose its pull at once.

# A node, another place for it, and how much less likely its settled peers find that, in nats.
Rival = tuple[int, Floats, float]


def trilaterate(
    network: RangeGraph, points: Floats, nodes: Ints, settled: Mask
) -> tuple[Ints, list[Rival]]:
    """Those of `nodes` that settled peers hold with a link to spare, and their rival places.

    A node that is clearly in the wrong place is moved, in `points`.
    """
    d, rows = network.dimension, np.arange(len(nodes))
    peer, link, real = _peer_table(network, nodes, settled)
    centres, radii = points[peer] - points[nodes, None], network.distance[link]
    doubt = np.where(network.surveyed[peer], network.known_variance[peer].max(axis=-1), 0.0)
    variance = PEER_INFLATION * network.variance[link] + doubt
    prior = (network.known - points)[nodes, None]
    prior_precision = 1 / (network.known_variance[nodes, None] + network.sigma**2)

    # Places are relative to where each node is now, and the first start is that very spot.
    places = np.concatenate([np.zeros((len(nodes), 1, d)), _crossings(centres, radii)], axis=1)
    for step in range(4):
        offset = places[:, :, None] - centres[:, None]  # (nodes, places, peers, d)
        length = norm(offset)
        excess = radii[:, None] - length
        misfit = excess**2 / variance[:, None]
        prior_misfit = ((prior - places) ** 2 * prior_precision).sum(axis=-1)
        weight = _LOSS.weight(misfit) * (real / variance)[:, None]
        pull = HEAVY_TAILED.weight(prior_misfit / d)[..., None] * prior_precision
        unit = offset / length[..., None]
        weighted = (unit * weight[..., None]).swapaxes(-1, -2)
        information = weighted @ unit + (pull + network.length**-2)[..., None] * np.eye(d)
        if step < 3:
            gradient = weighted @ excess[..., None] + (pull * (prior - places))[..., None]
            damped = information + np.eye(d) / network.tolerance**2
            places = places + np.linalg.solve(damped, gradient)[..., 0]

    cost = (network.link_cost(excess, variance[:, None]) * real[:, None]).sum(axis=-1)
    cost += prior_cost(prior_misfit)
    # The present place was fitted to the links of unsettled peers too. The more of those a node
    # has, the larger the lead that another place needs.
    unheard = 1 - real.sum(axis=1) / np.minimum(network.degree[nodes], _PEERS)
    best = np.where(
        cost[:, 0] - cost.min(axis=1) > 1 + 2 * MARGIN * unheard, cost.argmin(axis=1), 0
    )
    place, behind = places[rows, best], cost - cost[rows, best, None]
    fits = ((misfit[rows, best] < SIGMAS**2) & real).sum(axis=1)
    helped = network.has_prior[nodes] & (prior_misfit[rows, best] < d * SIGMAS**2)
    tight = np.linalg.eigvalsh(information[rows, best])[:, 0] > (2 / network.tolerance) ** 2
    # Blocked links read long. One that reads far too short hints that the node is misplaced.
    short = ((excess[rows, best] < -2 * SIGMAS * np.sqrt(variance)) & real).sum(axis=1)
    held = tight & (fits + helped - short > d) & (2 * fits > real.sum(axis=1))

    rivals: list[Rival] = []
    last = place
    behind[~held] = np.inf
    for _ in range(_RIVALS):
        behind[norm(places - last[:, None]) < network.tolerance] = np.inf
        last, least = places[rows, behind.argmin(axis=1)], behind.min(axis=1)
        close = least < MARGIN + MISSING_LINK_CAP
        rivals += zip(nodes[close].tolist(), (points[nodes] + last)[close], least[close])
    move = (held | ((best > 0) & (unheard == 0))) & (norm(place) > network.tolerance / 2)
    points[nodes[move]] += place[move]
    return nodes[held], rivals


def _peer_table(network: RangeGraph, nodes: Ints, settled: Mask) -> tuple[Ints, Ints, Mask]:
    """Settled peers and the links to them, (nodes, peers), and which entries are not padding."""
    owner, far, link = network.around(nodes)
    keep = np.flatnonzero(settled[far])
    # Shuffled, since neighbouring labels tend to lie close together or in a row.
    keep = keep[np.lexsort((link[keep] * 0.6180339887 % 1, owner[keep]))]
    degree = np.bincount(owner[keep], minlength=len(nodes))[:, None]
    columns = np.arange(min(int(degree.max()), _PEERS))
    slot = keep[np.cumsum(degree)[:, None] - degree + columns % degree]
    return far[slot], link[slot], columns < degree


def _crossings(centres: Floats, radii: Floats) -> Floats:
    """Both points where each d of a node's spheres meet, or come closest: (nodes, places, d)."""
    _, peers, d = centres.shape
    sets = np.array(list(itertools.combinations(range(min(peers, _CORNERS)), d)))
    origin, radius = centres[:, sets[:, 0]], radii[:, sets[:, 0]]
    edges = centres[:, sets[:, 1:]] - origin[:, :, None]
    along = (norm(edges) ** 2 + radius[..., None] ** 2 - radii[:, sets[:, 1:]] ** 2) / 2
    gram = edges @ edges.swapaxes(-1, -2)
    gram += 1e-9 * (1 + gram.max()) * np.eye(d - 1)
    foot = (edges * np.linalg.solve(gram, along[..., None])).sum(axis=-2)
    first = edges[..., 0, :]
    normal = first[..., ::-1] * [1.0, -1.0] if d == 2 else np.cross(first, edges[..., 1, :])
    rise = np.sqrt(np.maximum(radius**2 - norm(foot) ** 2, (0.05 * radius) ** 2))
    normal *= (rise / norm(normal))[..., None]
    return np.concatenate([origin + foot + normal, origin + foot - normal], axis=1)
