"""Members whose readings would fit their mirror image just as well.

Ranges to peers in one line (in 3-D, one plane) say nothing about the side that a robot is on. An
EKF stays on the side where it began, and draws a tight ellipse there. That is right only if the
start ruled out the other side, and odometry tells when the robot crosses over.

If that plane is level, the two differ in height alone. The robot then stays in the filter, as
`two_sided`, until a fit tells them apart.
"""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, lengths
from lbekf_ros.estimation.geometry import FLAT_RAD, Plane, best_planes, is_level
from lbekf_ros.estimation.graph.rivals import MARGIN, are_rivals, reflected
from lbekf_ros.estimation.graph.solver import minimize
from lbekf_ros.estimation.graph.stacked import Factor, Stacked
from lbekf_ros.estimation.placement import Belief
from lbekf_ros.estimation.states import UNKNOWN_VARIANCE, UNKNOWN_YAW_VARIANCE
from lbekf_ros.fleet.kinds import LEG_KINDS
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.changes import Changes, Move, Transit
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.lever_arms import usable_offsets
from lbekf_ros.fleet.tracking.monitoring.responses import relearn_ranges
from lbekf_ros.fleet.tracking.states import MAP

_PERIOD_S = 0.5
_INSIDE = 2.0  # sigmas


class MirrorImages:
    """Reflects each member that is in doubt, solves again, and compares. Arrays are by slot."""

    def __init__(self, state: FleetState) -> None:
        self._state, self._next_review = state, -np.inf
        self._adrift = np.zeros((len(state.roster), 2), dtype=bool)  # in doubt from unaided motion
        self._site = Belief(state.fleet.site.heights)

    def review(self) -> Changes:
        """Search anew for the members that may as well be at their mirror image."""
        state, table, estimate = self._state, self._state.table, self._state.estimate
        if (
            not (estimate.sides_changed or state.now >= self._next_review)
            or state.fleet.filter.gate == 1
        ):
            return
        # Odometry tells the height at any heading.
        unaided = table.no_odometry | ~table.heading_known & table.expects_odometry
        unaided = np.column_stack([unaided, table.no_odometry]) & table.in_filter[:, None]
        local = np.minimum(estimate.split_variances(), state.local_variance[:, None])
        widest = estimate.side_variance
        np.maximum(widest, local * unaided, out=widest)
        widest[~table.in_filter] = 0.0
        poses = estimate.states()
        misplaced = (self._beyond(poses) > 0.5) & table.in_filter
        slots, mirrored, two_sided = np.zeros((3, 0), dtype=np.intp)
        if (asked := widest.any(axis=1) | misplaced | table.two_sided & table.in_filter).any():
            slots, plane, settled = self._beside_planes(asked, poses)
            widest[settled] = 0.0
        if len(slots):
            # Without odometry, a robot that reaches the plane may have crossed it. The plane is
            # half as far as the image, hence the factor on the variance.
            prior = widest[slots] * np.where((self._adrift | unaided)[slots], 4, 1)
            prior[misplaced[slots]] = UNKNOWN_VARIANCE
            is_rival, is_near = self._compare(slots, plane, poses, prior)
            level = is_level(plane) & ~table.static[slots] & (table.frame[slots] == MAP)
            mirrored, two_sided = slots[is_rival & ~level], slots[is_rival & level]
            widest[slots[~is_near]] = 0.0
            estimate.mirrors[slots[level]] = np.stack(plane[:2], axis=1)[level]
            images = reflected(poses[slots], plane, state.model)
            images[:, state.model.yaw] = poses[slots, state.model.yaw]
            better = self._beyond(images, slots) < self._beyond(poses[slots], slots) - 0.5
            if (turned := is_rival & level & better).any():
                variances = np.tile(state.model.filled(position=0.01), (turned.sum(), 1))
                yield Move(slots[turned], images[turned], variances)
        # A robot in doubt that has no odometry can settle on the wrong side within a few steps.
        self._adrift, estimate.sides_changed = (self._adrift | unaided) & (widest > 0), False
        self._next_review = state.now + _PERIOD_S * (not self._adrift.any())
        yield Transit(states.SIDE_LOST, two_sided[~table.two_sided[two_sided]])
        yield Transit(states.MIRRORED, mirrored)
        if len(mirrored) and not len(estimate.slots):
            yield from relearn_ranges(state)  # They were learned on what may be a mirror image.

    def _beyond(self, poses: Floats, slots: Ints | slice = slice(None)) -> Floats:
        """The cost of being under the floor or over the ceiling."""
        cost = self._site.cost(np.nan_to_num(poses[:, self._state.model.position]))
        return np.asarray(cost * (self._state.table.frame[slots] == MAP))

    def _streams(self, kind: str, robots: Mask) -> tuple[Ints, Ints]:
        """The radios of these robots' current streams, (M, E), and which end each robot is."""
        state, streams = self._state, self._state.monitor.streams[kind]
        current = streams.recent(state.now - state.fleet.timing.stale_after_s) | streams.current(
            state.now
        )
        current &= state.estimate.located[streams.record.slots].all(axis=1)
        rows, end = np.nonzero(robots[streams.record.slots] & current[:, None])
        return streams.record.radios[rows], end

    def _arms(self, kind: str, radios: Ints) -> Floats:
        """The steps to these radios, (..., size), as far as their robots' headings are known."""
        state, model = self._state, self._state.model
        arms = np.zeros((*radios.shape, model.size))
        places = state.geometry.arms(state.sensors[kind], radios.ravel())
        arms[..., model.position] = places.reshape(*radios.shape, 3)[..., model.position]
        return usable_offsets(arms, state.table.heading_known[state.roster.owner[radios]], model)[0]

    def _beside_planes(self, asked: Mask, poses: Floats) -> tuple[Ints, Plane, Ints]:
        """Those `asked` whose peers lie near a plane, those planes, and those with no image."""
        model, owner = self._state.model, self._state.roster.owner
        keys, ways = [], []
        for kind in LEG_KINDS:
            radios, end = self._streams(kind, asked)
            for other in range(radios.shape[1]):  # A leg joins the first end to one other.
                legs = np.flatnonzero((end == 0) != (other == 0))
                ours, theirs = radios[legs, end[legs]], radios[legs, other]
                way = model.compose(poses[owner[theirs]], self._arms(kind, theirs))
                way -= poses[owner[ours]]
                way[:, 2 : model.dimension] -= self._arms(kind, ours)[:, 2 : model.dimension]
                keys.append(owner[ours] * len(owner) + theirs)
                ways.append(way[:, model.position])
        pairs, first = np.unique(np.concatenate(keys), return_index=True)
        slots, groups = np.unique(pairs // len(owner), return_inverse=True)
        way, peers = np.vstack(ways)[first], np.bincount(groups, minlength=len(slots))
        centre, normal, variance = best_planes(way, groups, len(slots))
        squares = np.bincount(groups, np.square(way).sum(axis=1), len(slots)) / peers
        enough, flat = peers >= model.dimension, variance < FLAT_RAD**2 * squares
        plane = Plane(centre + poses[slots, model.position], normal, variance)
        return slots[enough & flat], Plane(*(part[enough & flat] for part in plane)), slots[~flat]

    def _problem(self, slots: Ints, poses: Floats) -> Stacked:
        """These robots, each by itself, against the readings that the estimate expects."""
        state, model, factors = self._state, self._state.model, []
        index = np.full(len(poses), -1)
        index[slots] = np.arange(len(slots))
        for kind, sensor in state.sensors.items():
            radios, end = self._streams(kind, index >= 0)
            if len(radios):
                rows = sensor.blank(state.roster.owner[radios])
                variance = rows.variance * state.monitor.streams[kind].typical_variance
                rows = replace(rows, offset=self._arms(kind, radios), variance=variance)
                agents = np.where(end[:, None] == np.arange(radios.shape[1]), index[rows.slots], -1)
                batch = sensor.batch(rows, agents, poses[rows.slots])
                batch.value = batch.value - batch.residual(
                    *batch.states(poses[slots], model), model
                )
                factors.append(Factor(batch))
        return Stacked(factors, model, state.fleet.sensors.range.max_m, len(slots))

    def _compare(
        self, slots: Ints, plane: Plane, poses: Floats, prior: Floats
    ) -> tuple[Mask, Mask]:
        """Whose image is a rival, and whose fits but is too near to tell from the robot itself.

        `prior`, (K, 2), has the variances with which the robots were last known, along a level
        axis and in height.
        """
        model, point = self._state.model, self._state.model.position
        own, problem = poses[slots], self._problem(slots, poses)
        images, between = reflected(own, plane, model), own.copy()
        # Far from a cluster of peers, the whole arc from a robot to its image may fit. That is one
        # long ellipse, which the filter already has.
        middle = (own + images)[:, point] / 2 - plane.centre
        stretch = lengths(own[:, point] - plane.centre) / (lengths(middle) + 1e-9)
        between[:, point] = plane.centre + middle * stretch[:, None]
        here, there, midway = (problem.evaluate(states) for states in (own, images, between))
        found = minimize(problem, images, 4)
        gaps = model.minus(found.values, own)[:, point]
        behind = found.cost + self._beyond(found.values, slots) - self._beyond(own, slots)
        unknown = np.diag(1 / model.filled(UNKNOWN_VARIANCE, yaw=UNKNOWN_YAW_VARIANCE))
        covariance = np.linalg.inv(here.information + unknown)[:, point, point]
        distinct = are_rivals(gaps, covariance, behind) & (midway.cost > there.cost)
        squares = np.square(gaps).sum(axis=1)
        # With fixes of its own it would be tracked anyway, so an image in its ellipse is no rival.
        gps = self._state.monitor.streams["gps"]
        has_fixes = np.isin(slots, gps.record.slots[gps.current(self._state.now)])
        distinct &= ~has_fixes | (squares > _INSIDE**2 * self._state.estimate.variances()[slots])
        vertical = np.square(gaps[:, 2:]).sum(axis=1) / (squares + 1e-30)
        unlikely = squares / (2 * (prior[:, 0] * (1 - vertical) + prior[:, 1] * vertical) + 1e-30)
        return distinct & (behind + unlikely < MARGIN), ~distinct & (there.cost < MARGIN) & (
            behind < MARGIN
        )
