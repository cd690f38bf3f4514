"""Robots with several antennas and no odometry, aimed afresh before each update.

Between two rounds of ranges such a robot may spin half round, or cross the line of its two peers.
An update only finds the nearest solution. The pattern of ranges across the antennas tells the
right one, whatever the pair's common error.
"""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, wrap
from lbekf_ros.estimation.motion import Model, turned
from lbekf_ros.fleet.columns import group_numbers
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking.changes import Changes, Entries
from lbekf_ros.fleet.tracking.fleet_state import FleetState

_TURNS = np.linspace(-np.pi, np.pi, 24, endpoint=False)
_LEAD = 14.0  # squared sigmas by which another solution must fit better
_NEAR_RAD = 0.5  # an update turns a robot this far by itself
_AIMED_VARIANCE = 0.3**2  # m² and rad²
_MOST_AIMED = 8  # in one step: those that fit worst


class _Pattern:
    """The ranges of one step, less the mean error of each pair of robots."""

    def __init__(self, rows: Observations, model: Model) -> None:
        self.rows, self._model = rows, model
        pair = group_numbers(rows.slots)
        self._members = (pair[:, None] == np.arange(pair.max() + 1)).astype(float)

    def errors(self, states: Floats) -> Floats:
        """(..., M), for states by slot, (..., S, size)."""
        rows, model = self.rows, self._model
        gaps = model.compose(states[..., rows.slots[:, 1], :], rows.offset[:, 1])
        gaps -= model.compose(states[..., rows.agent, :], rows.offset[:, 0])
        errors = rows.value[:, 0] - np.hypot(np.linalg.norm(gaps[..., :-1], axis=-1), rows.height)
        means = errors @ self._members / self._members.sum(axis=0)
        return np.asarray(errors - means @ self._members.T)

    def cost(self, states: Floats) -> Floats:
        """The sum of those squared, with the far ones capped."""
        return np.asarray(
            np.minimum(self.errors(states) ** 2, 4 * self.rows.variance[:, 0]).sum(-1)
        )

    def aimed(self, states: Floats, slots: Ints) -> Floats:
        """`states` with these robots turned, one after the other, to where they fit best."""
        for slot in slots:
            trials = np.repeat(states[None], len(_TURNS), axis=0)
            trials[:, slot, -1] += _TURNS
            states = trials[self.cost(trials).argmin()]
        return states


def reaim(rows: Observations, states: Floats, free: Mask, model: Model) -> Entries | None:
    """New states for those of the `free` robots whose ranges clearly fit them better.

    `rows` are ranges between ends whose `states`, by slot, are known.
    """
    if not len(rows := rows.take(rows.any_end(free))):
        return None
    # The work is done on the robots that fit worst, and their peers.
    squares, count = _Pattern(rows, model).errors(states) ** 2, len(states)
    misfit = np.bincount(rows.slots.ravel(), squares.repeat(2), count)
    chosen = np.argsort(-misfit * free)[: min(_MOST_AIMED, np.count_nonzero(misfit * free))]
    if not len(rows := rows.take(np.isin(rows.slots, chosen).any(axis=1))):
        return None
    slots, ends = np.unique(rows.slots.T, return_inverse=True)
    a, b = ends.reshape(2, -1)
    pattern = _Pattern(replace(rows, slots=np.column_stack([a, b])), model)
    before, own = states[slots], np.searchsorted(slots, chosen)
    best = pattern.aimed(before, own)
    if (image := _nearest_image(before, own, a, b)) is not None:
        image = pattern.aimed(image, np.tile(own, 2))
        least, other = pattern.cost(best), pattern.cost(image)
        best = image if least - other > _LEAD * other / len(rows) else best
    change = best - before
    far = (np.abs(wrap(change[:, -1])) > _NEAR_RAD) | change[:, :-1].any(axis=1)
    least = pattern.cost(best)
    if not far.any() or pattern.cost(before) - least < _LEAD * least / len(rows):
        return None
    covariances = np.tile(_AIMED_VARIANCE * np.eye(model.size), (int(far.sum()), 1, 1))
    return Entries(slots[far], model.wrapped(best[far]), covariances, far[far])


def _nearest_image(states: Floats, own: Ints, a: Ints, b: Ints) -> Floats | None:
    """`states` with the robot mirrored that is nearest the line of its only two peers, if any."""
    jumps = np.zeros_like(states[own])
    for row, robot in enumerate(own):
        if len(peers := np.union1d(b[a == robot], a[b == robot])) == 2:
            first, second = states[peers, :2]
            normal = turned(second - first, np.array(np.pi / 2))
            jumps[row, :2] = (
                2 * normal * (normal @ (first - states[robot, :2])) / (normal @ normal + 1e-12)
            )
    lengths = np.linalg.norm(jumps, axis=1)
    if not lengths.any():
        return None
    row, image = int(np.where(lengths > 0, lengths, np.inf).argmin()), states.copy()
    image[own[row]] += jumps[row]
    return image


def aim_arrays(state: FleetState, observations: dict[str, Observations]) -> Changes:
    table, roster = state.table, state.roster
    free = roster.has_array & table.no_odometry & table.heading_known & table.in_filter
    if not (state.model.has_heading and free.any() and "range" in observations):
        return
    rows = observations["range"]
    rows = rows.take(
        rows.all_ends(state.estimate.located & (table.heading_known | ~roster.has_array))
    )
    if aimed := reaim(rows, state.estimate.states(), free, state.model):
        state.estimate.reset(
            aimed.slots, aimed.states, aimed.covariances.diagonal(axis1=1, axis2=2)
        )
    yield from ()
