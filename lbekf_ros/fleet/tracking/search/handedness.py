"""Whether the peers that a robot is placed by may be the mirror image of the true ones.

Ranges fit both images alike. Peers that have no headings yet are told from their image by their
fixes alone, and those cannot tell it if the peers stand in a line to within the fixes' error.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.geometry import best_plane
from lbekf_ros.estimation.graph.rivals import MARGIN
from lbekf_ros.estimation.placement import Placement
from lbekf_ros.fleet.kinds import DISTANCE_KINDS
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.search.evidence import Evidence
from lbekf_ros.fleet.tracking.states import MAP


def image_cost(state: FleetState, peers: Ints, places: Floats) -> float:
    """How much less likely the image of the peers' `places`, (M, d), in their line is, in nats.

    It is infinite if any peer was not placed by its own fixes, or if all have headings. A
    receiver's error lasts, so each peer counts once, where it was farthest from the line.
    """
    if not state.has_fixes(state.now)[peers].all() or state.table.heading_known[peers].all():
        return np.inf
    line, costs = best_plane(places[:, :2]), np.zeros(len(state.roster))
    shifts = 2 * (places[:, :2] - line.centre) @ line.normal
    np.maximum.at(costs, peers, shifts**2 / (2 * state.estimate.variances()[peers] + 1e-30))
    return float(costs.sum())


def rules_out_image(state: FleetState, slot: int, evidence: Evidence, found: Placement) -> bool:
    """Whether a robot's fit beats the mirror image of that robot and its peers together.

    The robot's part in that image is a fit on mirrored odometry, beside the peers as they stand.
    """
    if not evidence.kinds <= set(DISTANCE_KINDS):
        return True
    behind = image_cost(state, *evidence.peers)
    if behind < MARGIN and state.table.has_odometry[slot]:
        mirrored = Evidence(state, np.array([slot]), MAP, state.window.trail(slot), mirrored=True)
        if image := mirrored.place():
            behind += (image.cost - found.cost) / found.variance_factor
    return behind >= MARGIN
