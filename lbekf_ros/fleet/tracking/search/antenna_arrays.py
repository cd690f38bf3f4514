"""Robots with several antennas and no odometry, aimed afresh before each update.

Between two rounds of ranges such a robot may spin half round, or cross the line of its two peers.
An update only finds the nearest solution. The differences between the ranges from the robot's own
antennas tell the right one, whatever the error of the antenna at the other end.
"""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, lengths
from lbekf_ros.estimation.effects import Effect
from lbekf_ros.estimation.geometry import best_plane
from lbekf_ros.estimation.graph.losses import HEAVY_TAILED
from lbekf_ros.estimation.graph.rivals import MARGIN, reflected
from lbekf_ros.estimation.graph.solver import minimize
from lbekf_ros.estimation.graph.stacked import Factor, Stacked
from lbekf_ros.estimation.measurements import Positions
from lbekf_ros.estimation.placement import REACH_RAD
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking.changes import Changes, Move
from lbekf_ros.fleet.tracking.fleet_state import FleetState

_TURNS = np.linspace(0.0, 2 * np.pi, 4, endpoint=False)  # to start from
_PEER_SIGMA_M = 2.0  # of the error that all the ranges to one antenna of a peer share
_AIMED_VARIANCE = 0.3**2  # m² and rad²
_MOST_AIMED = 8  # in one step: those whose headings are least sure


@dataclass(frozen=True)
class _Aim:
    """The best yaw at one position."""

    state: Floats
    cost: float
    information: float  # about the yaw
    variance_factor: float


def aim_arrays(state: FleetState, observations: dict[str, Observations]) -> Changes:
    """Turn or reflect the robots whose ranges clearly fit that better."""
    table, model, has_array = state.table, state.model, state.roster.has_array
    free = has_array & table.no_odometry & table.heading_known & table.in_filter
    free &= ~state.velocities.strapped
    if YAW not in model or not free.any() or (rows := observations.get("range")) is None:
        return
    known = state.estimate.located & (table.heading_known | ~has_array)
    rows, states = rows.take(rows.all_ends(known)), state.estimate.states()
    slots = np.unique(rows.slots[free[rows.slots]])
    slots = slots[np.argsort(-state.estimate.yaw_variances()[slots])[:_MOST_AIMED]]
    if not len(slots):
        return
    # Of three robots, any one's image gives the same ranges. The nearest is the one that crossed.
    images = np.array([_image(state, states, slot, rows.slots) for slot in slots])
    jumps = lengths((images - states[slots])[:, model.position])
    crossing = np.where(jumps > 0, jumps, np.inf).argmin() if jumps.any() else -1
    for row, slot in enumerate(slots.tolist()):
        own = rows.take((rows.slots == slot).any(axis=1))
        aim = _aimed(state, own, states, slot, states[slot])
        turn = float(model.heading(model.minus(aim.state, states[slot])))
        is_far = abs(turn) > REACH_RAD
        is_far &= turn**2 * aim.information / 2 > MARGIN * aim.variance_factor
        if row == crossing:
            image = _aimed(state, own, states, slot, images[row])
            if aim.cost - image.cost > MARGIN * image.variance_factor:
                aim, is_far = image, True
        if is_far:
            states[slot] = aim.state
            yield Move(slots[[row]], aim.state[None], np.full((1, model.size), _AIMED_VARIANCE))


def _image(state: FleetState, states: Floats, slot: int, ends: Ints) -> Floats:
    """The robot's state, reflected in the line of its peers if it has only two."""
    peers = np.setdiff1d(ends[(ends == slot).any(axis=1)], slot)
    if not len(peers) == state.model.dimension == 2:
        return np.asarray(states[slot])
    return reflected(states[slot], best_plane(states[peers, state.model.position]), state.model)


def _aimed(state: FleetState, rows: Observations, states: Floats, slot: int, at: Floats) -> _Aim:
    """Fit the yaw, with the position held `at` one place and an offset for each peer's antenna."""
    model, own = state.model, rows.slots == slot
    antennas, which = np.unique(rows.radios[~own], return_inverse=True)
    ranges = state.sensors["range"].batch(rows, own - 1, states[rows.slots], None, [Effect(which)])
    factors = [Factor(ranges, HEAVY_TAILED), Factor(Positions([0], [at[model.position]], 1e-4))]
    sigmas = np.full(len(antennas), _PEER_SIGMA_M)
    starts = at + np.outer(_TURNS, model.filled(yaw=1.0))
    problem = Stacked(factors, model, 1.0, 1, sigmas)
    fits = minimize(problem, np.pad(starts, ((0, 0), (0, len(sigmas)))), 6, 0.02).sorted()
    variance = np.linalg.pinv(fits.information[0]).diagonal()[model.yaw].item()
    freedom = max(len(rows) - len(antennas) - 1, 0)
    factor = (2 * fits.cost[0] + 1) / (freedom + 1)
    return _Aim(fits.values[0, : model.size], fits.cost[0], 1 / variance, factor)
