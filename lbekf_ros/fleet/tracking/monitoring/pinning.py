"""The paper's Assumption 2 for a fleet: which robots its readings pin down."""

from collections.abc import Iterable

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.observability import unpinned
from lbekf_ros.fleet.config import Fleet


def unpinned_robots(fleet: Fleet, states: Floats, streams: Iterable[tuple[str, Ints]]) -> Mask:
    """By slot, the robots that readings of these kinds between these slots leave free to move.

    `states` is by slot too, with NaN for whoever is not there.
    """
    there = ~np.isnan(states[:, 0])
    robots = there & ~fleet.roster.is_anchor
    index, batches = np.where(robots, np.cumsum(robots) - 1, -1), []
    for kind, slots in streams:
        if len(slots := slots[there[slots].all(axis=1) & robots[slots].any(axis=1)]):
            sensor = fleet.measurements[kind]
            batches.append(sensor.batch(sensor.blank(slots), index[slots], states[slots]))
    result = robots.copy()
    if batches:
        result[robots] = unpinned(states[robots], MODELS[fleet.model], batches)
    return result
