"""Readings kept for a fit, and how their lasting errors bear on it."""

from dataclasses import dataclass, replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.batch import Anchors, Batch
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.tracking.batches import batch
from lbekf_ros.fleet.tracking.observations import Observations

_NEIGHBOURS = 6  # rows on either side, over which the density of a trail is taken
_FIX_ERROR_TIME_S = 60.0


@dataclass
class FitRows(Observations):
    """Stored observations between a robot that is searched for and a known peer.

    The robot is in `a`, at `offset_a` on its track. The peer is in `b`, at `offset_b` on the map.
    """

    observer: Mask  # whether the sought robot took the reading
    peer_variance: Floats
    sway: Floats  # for a peer without a heading, the variance by which fixes move it about
    drift: Floats  # (M, 2), the track's running total at the time
    peer_drift: Floats  # the same of the peer's
    frame: Ints  # that the peer is in


def thinning_priority(owners: Ints, stamps: Floats) -> Floats:
    """The square of the time between each row and its neighbours of the same owner.

    Keeping rows in proportion to it leaves them evenly spread over time.
    """
    order, result = np.lexsort((stamps, owners)), np.empty(len(stamps))
    places = np.arange(len(order))
    first = np.searchsorted(owners[order], owners[order])
    last = np.searchsorted(owners[order], owners[order], side="right") - 1
    early, late = np.maximum(places - _NEIGHBOURS, first), np.minimum(places + _NEIGHBOURS, last)
    result[order] = (stamps[order[late]] - stamps[order[early]]) / np.maximum(late - early, 1)
    return np.square(result + 1e-3)


def placing_batch(
    kind: str, rows: Observations, observer: bool, weight: Floats, fleet: Fleet
) -> Batch:
    """For `place`: agent 0 has its sensor at `offset_a`, and its peers stand at `offset_b`."""
    ends = [np.zeros(len(rows), dtype=np.intp), Anchors(rows.offset_b)]
    arms = [rows.offset_a, np.zeros_like(rows.offset_a)]
    if not observer:
        ends, arms = ends[::-1], arms[::-1]
    return batch(
        kind, ends, replace(rows, offset_a=arms[0], offset_b=arms[1]), weight, fleet.sensors
    )


def of_surest_peer(stored: FitRows) -> FitRows:
    """One peer's rows, as if it stood exactly: its error would drown the antennas' pattern."""
    stored = stored.take(stored.b == stored.b[stored.peer_variance.argmin()])
    return replace(stored, peer_variance=0 * stored.peer_variance)


def with_more_bias(stored: FitRows, variance: Floats) -> FitRows:
    """The rows with this much more lasting error."""
    return replace(
        stored, variance=stored.variance + variance[:, None], bias=stored.bias + variance
    )


def without_shared_error(stored: FitRows) -> FitRows:
    """Fixes with only that part of their slow error which changes over the time that they span."""
    shared = stored.bias * np.exp(-np.ptp(stored.stamp) / (2 * _FIX_ERROR_TIME_S))
    return with_more_bias(stored, -shared)


def shape_share(track: Floats, stamps: Floats, lasting_s: float) -> float:
    """The share of a Gauss-Markov error's variance that bears on the shape of a track.

    A slow error shifts the track whole. What bends it is the error's spectrum at the track's own
    frequency ω = speed / extent, which is 2τ / (1 + ω²τ²) for a time constant τ, over its duration.
    """
    duration, extent = float(np.ptp(stamps)), float(np.sqrt(track.var(axis=0).sum()))
    if duration < 1e-3 or extent < 1e-3:
        return 1.0
    length = np.linalg.norm(np.diff(track[np.argsort(stamps)], axis=0), axis=1).sum()
    frequency = length / duration / extent
    return min(float(2 * lasting_s / (1 + (frequency * lasting_s) ** 2) / duration), 1.0)


def correlated_weight(variance: Floats, lasting: Floats, repeats: Floats | Ints) -> Floats:
    """The weight of each of 1 + `repeats` readings that have a `lasting` error in common.

    The mean of n such readings, of variance v with the part c in common, has the variance
    (v + (n − 1) c) / n. So each is worth v / (v + (n − 1) c) of an independent one.
    """
    return np.asarray(variance / (variance + lasting * repeats))
