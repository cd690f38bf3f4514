"""The last moments' ranges and fixes as one still graph, for a cold start."""

from dataclasses import dataclass, replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.tracking.calibration import Calibration
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.observations import (
    DISTANCE_KINDS,
    FIX_KINDS,
    Observations,
    calibration_variance,
)


@dataclass
class Graph:
    """The arguments of `lay_out`, and the slot of each of its nodes."""

    slots: Ints
    known: Floats
    known_variance: Floats
    links: tuple[Ints, Ints, Floats, Floats, Floats]  # i, j, distance, variance, height
    doubt: Floats  # what the calibration's uncertainty adds to each link's variance


def survey(
    recent: list[tuple[str, Observations]],
    missing: Mask,
    doubted: Mask,
    fleet: Fleet,
    static: Mask,
    estimate: Estimate,
    calibration: Calibration,
) -> Graph | None:
    """The graph on the `missing` robots and their trusted peers; None if no two of them are linked.

    Headings are unknown, so a lever arm, and the motion since a reading, count as noise.
    """
    dimension = estimate.model.dimension
    states, variance = estimate.states(), estimate.variances()
    usable = missing | (~np.isnan(states[:, 0]) & ~doubted)
    ranges = [
        _as_ranges(kind, rows.take(usable[rows.a] & usable[rows.b]), fleet)
        for kind, rows in recent
        if kind in DISTANCE_KINDS
    ]
    if not any((missing[rows.a] & missing[rows.b]).any() for rows in ranges):
        return None
    rows = _newest(joined(ranges))
    slots, ends = np.unique(np.concatenate([rows.a, rows.b]), return_inverse=True)
    known, known_variance = states[:, :dimension], np.outer(variance + 1e-6, np.ones(dimension))
    if fixes := [some for kind, some in recent if kind in FIX_KINDS and len(some)]:
        fix = _newest(joined(fixes))
        fix = fix.take(missing[fix.a])
        known[fix.a] = fix.value
        known_variance[fix.a] = fix.variance + _blur(fix, fleet, static)[:, None]
    noise = rows.variance[:, 0] + _blur(rows, fleet, static)
    distance = np.maximum(rows.value[:, 0], 1e-3)
    i, j = ends.reshape(2, -1)
    links = i, j, distance, noise, rows.height
    doubt = calibration_variance("range", rows, calibration)
    return Graph(slots, known[slots], known_variance[slots], links, doubt)


def _as_ranges(kind: str, rows: Observations, fleet: Fleet) -> Observations:
    if kind == "range":
        return rows
    signal = fleet.sensors.signal
    distance = signal.distance(rows.value)
    variance = rows.variance * (distance * np.log(10) / (10 * signal.exponent)) ** 2
    return replace(rows, value=distance, variance=variance)


def _newest(rows: Observations) -> Observations:
    """Of each link, the readings from within a moment of its last."""
    links = np.unique(rows.a << 20 | rows.b, return_inverse=True)[1]
    last = np.full(len(rows), -np.inf)
    np.maximum.at(last, links, rows.stamp)
    return rows.take(rows.stamp >= last[links] - 0.05)


def _blur(rows: Observations, fleet: Fleet, static: Mask) -> Floats:
    age = rows.stamp.max(initial=0.0) - rows.stamp
    moving = 1.0 * ~static[rows.a] + ~static[rows.b]
    arms = np.square(np.hstack([rows.offset_a, rows.offset_b])).sum(axis=1)
    drift = moving * np.square(fleet.sensors.odometry.blind_speed_m_s * age)
    return np.asarray(rows.offset_variance[:, 0] + (arms + drift) / 2)
