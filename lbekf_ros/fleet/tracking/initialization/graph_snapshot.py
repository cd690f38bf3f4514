"""The last moments' ranges and fixes as one still graph, for a cold start."""

from dataclasses import dataclass, replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.columns import joined, pair_numbers
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.kinds import DISTANCE_KINDS, FIX_KINDS, MEASUREMENTS
from lbekf_ros.fleet.tracking.batches import calibration_variance
from lbekf_ros.fleet.tracking.calibration import Calibration
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.lever_arms import arm_variance
from lbekf_ros.fleet.tracking.observations import Observations


@dataclass
class Graph:
    """The arguments of `lay_out`, and the slot of each of its nodes."""

    slots: Ints
    known: Floats
    known_variance: Floats
    links: tuple[Ints, Ints, Floats, Floats, Floats]  # i, j, distance, variance, height
    doubt: Floats  # what the calibration's uncertainty adds to each link's variance


def graph_of(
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
    description, sensors = MEASUREMENTS[kind], fleet.sensors
    distance = description.distance(rows.value, sensors)[:, None]
    one = np.ones_like(distance)
    per_square_metre = description.value_variance(one, 0 * one, distance**2, sensors)
    return replace(rows, value=distance, variance=rows.variance / per_square_metre)


def _newest(rows: Observations) -> Observations:
    """Of each link, the readings from within a moment of its last."""
    links = pair_numbers(rows.a, rows.b)
    last = np.full(len(rows), -np.inf)
    np.maximum.at(last, links, rows.stamp)
    return rows.take(rows.stamp >= last[links] - 0.05)


def _blur(rows: Observations, fleet: Fleet, static: Mask) -> Floats:
    """The variance that readings gain if taken as simultaneous, and between robots' centres."""
    age = rows.stamp.max(initial=0.0) - rows.stamp
    moving = 1.0 * ~static[rows.a] + ~static[rows.b]
    arms = arm_variance(np.hstack([rows.offset_a, rows.offset_b]))
    drift = moving * np.square(fleet.sensors.odometry.blind_speed_m_s * age)
    return np.asarray(rows.offset_variance[:, 0] + (arms + drift / 2))
