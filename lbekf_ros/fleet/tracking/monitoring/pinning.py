"""The paper's Assumption 2 for a fleet: which robots its readings pin down."""

from collections.abc import Iterable

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.batch import Anchors
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.observability import unpinned
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.tracking.batches import batch
from lbekf_ros.fleet.tracking.observations import Observations


def unpinned_robots(
    fleet: Fleet, states: Floats, streams: Iterable[tuple[str, Ints, Ints]]
) -> Mask:
    """By slot, the robots that readings of these kinds between these slots leave free to move.

    `states` is by slot too, with NaN for whoever is not there.
    """
    model, there = MODELS[fleet.model], ~np.isnan(states[:, 0])
    robots = there & ~fleet.roster.is_anchor
    index, batches = np.cumsum(robots) - 1, []
    for kind, a, b in streams:
        for first, second in ((True, True), (True, False), (False, True)):
            if (rows := there[a] & there[b] & (robots[a] == first) & (robots[b] == second)).any():
                i = index[a[rows]] if first else Anchors(states[a[rows]])
                j = index[b[rows]] if second else Anchors(states[b[rows]])
                blank = Observations.blank(kind, a[rows], b[rows], model)
                batches.append(batch(kind, (i, j), blank, np.ones(len(blank)), fleet.sensors))
    result = robots.copy()
    if batches:
        result[robots] = unpinned(states[robots], model, batches)
    return result
