"""Fits of single robots: a place for a missing one, a heading, or a new place for one in doubt."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.gating import squared_distance
from lbekf_ros.estimation.graph.rivals import MARGIN, SIGMAS
from lbekf_ros.estimation.placement import REACH_RAD, Belief, Placement
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.kinds import AXIS_KINDS, TURNING_KINDS
from lbekf_ros.fleet.sensors.geometry import GPS_ANTENNA, RADIO_ANTENNA
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.changes import (
    AssumeNoise,
    Changes,
    Fitted,
    Guess,
    Loosen,
    Place,
    Relearn,
    Tie,
    Transit,
    TrustOdometry,
)
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.monitoring.far_field import is_far
from lbekf_ros.fleet.tracking.search.evidence import AGREEING_SHARE, Evidence
from lbekf_ros.fleet.tracking.search.handedness import rules_out_image
from lbekf_ros.fleet.tracking.search.schedule import RETRY_S, Schedule
from lbekf_ros.fleet.tracking.states import MAP
from lbekf_ros.fleet.tracking.window import Stored

_FITTING_SHARE = 0.9  # of a fit's readings that must be inliers, for it to fit closely
_NOWHERE_S = 2.0  # of poor fits, after which a robot's readings are said to fit no place
_TRUSTED_OFFSET_RAD = 0.2  # a compass whose offset has a smaller sigma can give a heading
_UNCHECKED_M = 25.0  # a robot that has driven this far without a heading takes its compass's
# These are learned wrongly along a wrong heading.
_ALONG_THE_HEADING = ("odometry_delay_s", *RADIO_ANTENNA, *GPS_ANTENNA)
_LINEAR_SIGMAS = 0.15  # of a range: the linearization error that a surveyed node may enter with


def frame_of(state: FleetState, slot: int, trail: dict[str, Stored]) -> int:
    """The frame to fit a robot in: its own, the fleet's, or else the first of its peers'."""
    table, frames = state.table, set[int]()
    if table.in_filter[slot]:
        return int(table.frame[slot])
    for rows in (rows for kind, rows in trail.items() if kind not in AXIS_KINDS):
        peers = rows.slots[state.trusted[rows.slots]]
        frames.update(table.frame[peers].tolist() if rows.slots.shape[1] > 1 else [MAP])
    return table.shown if table.shown in frames or not frames else min(frames)


def vantage_points(state: FleetState, slot: int) -> Floats:
    """The places that a sought robot has been ranged from, (M, d)."""
    trail = state.window.trail(slot)
    return Evidence(state, np.array([slot]), frame_of(state, slot, trail), trail).peers[1]


def headings_found(state: FleetState, slots: Ints) -> Changes:
    """These members have new headings. So far the filter has tracked their antennas' places."""
    yield Transit(states.HEADING_FOUND, slots)
    if (arms := state.geometry.arm_variance(slots)).any():
        level = np.diag(np.arange(state.model.dimension) < 2)
        yield Loosen(slots, np.multiply.outer(2 * arms, level))


class RobotSearch:
    """In each step, call `collect` and then `review`. Arrays are by slot."""

    def __init__(self, state: FleetState) -> None:
        self._state, self._schedule, count = state, Schedule(state), len(state.roster)
        self._poor_fits = np.zeros(count)  # in a row
        self._was_oriented = np.zeros(count, dtype=bool)  # loosely, in its last attempt
        self._headless_from = np.zeros(count)  # its odometer when it came to need a heading
        self._sides: dict[int, bool] = {}  # whether this step's fits have left them open
        # Who has readings that depend on its heading, and who needs one.
        self._turning, self._headless = np.zeros((2, count), dtype=bool)

    def collect(self, observations: dict[str, Observations]) -> None:
        """Choose the robots to search for, and give the window this step's observations."""
        state, table, window = self._state, self._state.table, self._state.window
        if (rows := observations.get("heading")) is not None:
            state.compasses.read(rows, state.now)
            known = state.calibration.variances("compass_offset_rad", rows.agent)
            observations = observations | {"heading": rows.take(known <= _TRUSTED_OFFSET_RAD**2)}
        missing, trusted = state.missing, state.trusted
        turning = np.isfinite(window.newest_in_trail(TURNING_KINDS, trusted, ends=1))
        for kind in observations.keys() & TURNING_KINDS:
            turning[observations[kind].agent] = True
        self._turning = turning = turning | state.roster.has_array
        headless = table.in_filter & ~table.heading_known & (table.has_odometry | turning)
        self._headless_from[~headless] = state.tracks.progress.distance[~headless]
        # Odometry that seems to slip may only be driving along a wrong heading.
        headless |= state.monitor.slipping & table.in_filter & (YAW in state.model)
        self._headless = headless
        waiting = missing | headless | table.in_filter & (~trusted | table.two_sided)
        sought = self._schedule.select(waiting, missing, headless, observations)
        window.add(observations, sought, missing, trusted, state.local_variance, state.now)

    def review(self, is_busy: bool) -> Changes:
        """Fit the robots whose turn it is: fewer, if the step `is_busy` with a layout."""
        state, table = self._state, self._state.table
        headless, disputed = self._headless & table.in_filter, table.in_filter & ~state.trusted
        fits = self._by_compass(headless & ~table.heading_known)
        headless[[fit.slot for fit in fits]] = False
        self._sides.clear()
        if state.window.rows:
            for slot in self._schedule.due(
                state.missing, disputed, headless, self._turning, is_busy
            ).tolist():
                for_heading = headless[slot] and not disputed[slot]
                yield from self._attempt(slot, bool(for_heading), fits)
        self._schedule.successes = len(fits)
        if fits:
            slots, moved = np.array([(fit.slot, fit.axes[0]) for fit in fits], dtype=np.intp).T
            members, moved = table.in_filter[slots], moved > 0
            yield Place(fits)
            yield Transit(states.RELOCATED, slots[members & moved])
            yield from headings_found(state, slots[members & ~moved])
        for slot, is_open in self._sides.items():
            yield Transit(states.SIDE_LOST if is_open else states.SIDE_FOUND, np.array([slot]))

    def _by_compass(self, headless: Mask) -> list[Fitted]:
        """Take the heading from the compass where nothing else is going to give it."""
        state, model, fits = self._state, self._state.model, []
        if not headless.any():
            return []
        driven_m = state.tracks.progress.distance - self._headless_from
        unchecked = driven_m > np.where(state.diagnosis.sources > 0, _UNCHECKED_M, 1.0)
        unchecked &= headless & (state.table.frame == MAP) & state.compasses.current(state.now)
        slots, yaw = np.flatnonzero(unchecked), model.filled(yaw=1.0)
        for slot, heading in zip(slots.tolist(), state.compasses.yaw(slots)):
            covariance = (state.compasses.variance[slot] + _TRUSTED_OFFSET_RAD**2) * np.eye(
                model.size
            )
            fits.append(Fitted(slot, heading * yaw, yaw > 0, Tie.independent(slot, covariance)))
        return fits

    def _attempt(self, slot: int, for_heading: bool, fits: list[Fitted]) -> Changes:
        """Fit one robot, and add it to `fits` if that is good enough."""
        state, model, slots = self._state, self._state.model, np.array([slot])
        trail, is_member = state.window.trail(slot), state.table.in_filter[slot]
        frame = frame_of(state, slot, trail)
        guess = (state.estimate.states() if is_member else state.estimate.guesses)[slot]
        start = None if np.isnan(guess[0]) else guess
        belief = self._belief(slot, frame, for_heading)
        evidence = Evidence(state, slots, frame, trail)
        if for_heading and not evidence.may_give_heading:
            return
        if (found := evidence.place(start, belief)) is None:
            return
        mirrored = False
        poor = found.inliers < _FITTING_SHARE or found.variance_factor > 2
        if poor and (noise := evidence.white_noise(found)):
            yield AssumeNoise(noise)
            return  # The next attempt allows for that.
        doubted = poor or state.table.heading_known[slot]  # A second heading needs a reason.
        if for_heading and doubted and state.calibration.is_learned("turn_scale", slot):
            other = Evidence(state, slots, frame, trail, mirrored=True)
            if (image := other.place(start, belief)) and (mirrored := _explains(image, found)):
                evidence, found = other, image
                sign = -np.sign(state.calibration.over_declared("turn_scale", slot))
                yield Relearn(("turn_scale",), slots, float(sign))
                yield Relearn(("gyro_bias_rad_s",), slots)
                yield TrustOdometry(slots)
                state.window.restart(slots, state.now)
        position = model.filled(position=1.0) > 0
        is_placed = found.located or (found.level and not state.table.static[slot] and frame == MAP)
        part = model.position if found.located else slice(2)
        if found.inliers < AGREEING_SHARE:  # Its odometry may have broken since the older readings.
            state.window.halve(slot)
        if for_heading:
            # A heading that may yet be beyond an update's reach waits for one more attempt.
            sharp = SIGMAS**2 * found.covariance[model.yaw, model.yaw].sum() < REACH_RAD**2
            ready = found.oriented and (sharp or self._was_oriented[slot])
            self._was_oriented[slot] = found.oriented and not ready
            if mirrored or (ready and self._is_turned(slot, found)):
                if state.table.heading_known[slot]:
                    yield Relearn(_ALONG_THE_HEADING, slots)
                fits.append(Fitted(slot, found.state, ~position, evidence.tie(found)))
        elif is_member:
            agreed = found.inliers >= AGREEING_SHARE
            if agreed and is_placed and self._differs(slot, found, part):
                fits.append(Fitted(slot, found.state, position, evidence.tie(found)))
                self._sides[slot] = found.two_sided
            elif agreed and is_placed and not found.two_sided:
                self._sides[slot] = False
        elif is_placed and self._is_ripe(
            fit := Fitted(slot, found.state, position | found.oriented, evidence.tie(found), frame),
            found,
            evidence,
        ):
            fits.append(fit)
            self._sides[slot] = found.two_sided
        else:
            self._poor_fits[slot] = (self._poor_fits[slot] + 1) * (found.inliers < _FITTING_SHARE)
            state.fits_nowhere[slot] = self._poor_fits[slot] > _NOWHERE_S / RETRY_S
            yield Guess(slots, found.state, found.covariance)
            yield Transit(states.SEVERAL_PLACES, slots)

    def _belief(self, slot: int, frame: int, for_heading: bool) -> Belief:
        state, roster, point = self._state, self._state.roster, self._state.model.position
        belief = (
            Belief(state.fleet.site.heights)
            if state.table.is_in_frame("height", frame)
            else Belief()
        )
        if for_heading:
            near, variance = state.estimate.states()[slot, point], state.estimate.variances()[slot]
            return replace(belief, near=near, variance=variance + 1.0)
        if frame == MAP and roster.is_rough[slot]:
            variance = roster.start_variance[slot, 0] + state.estimate.variances().max()
            return replace(belief, near=roster.start[slot, point], variance=variance)
        return belief

    def _is_ripe(self, fit: Fitted, found: Placement, evidence: Evidence) -> bool:
        """Whether a robot that has one place has no better fit to wait for."""
        state, table, point = self._state, self._state.table, self._state.model.position
        slot, frame, (peers, places) = fit.slot, fit.frame, evidence.peers
        if not rules_out_image(state, slot, evidence, found):
            return False
        if table.static[slot] and len(peers) and table.follows_odometry[peers].all():
            # Off by σ across a range d, it would be linearized σ² / 2d wrong, and keep that.
            distance = np.median(np.linalg.norm(ways := found.state[point] - places, axis=1))
            along = ways[-1] / (np.linalg.norm(ways[-1]) + 1e-9)
            own = fit.tie.covariance[point, point]  # Waiting cannot shrink the rest.
            widest = np.trace(own) - along @ own @ along
            sigma = state.monitor.streams["range"].typical_variance ** 0.5
            return bool(widest <= _LINEAR_SIGMAS * sigma * 2 * distance)
        if evidence.kinds == {"tdoa"} and is_far(found.state[point], places):
            return bool(table.has_odometry[slot])
        # With no peer to spare, outliers cannot be told from a wrong place.
        spare = len(np.unique(peers)) > state.model.dimension or state.roster.has_array[slot]
        if len(peers) and not spare and found.inliers < _FITTING_SHARE:
            return False
        # Without the heading that it can have, a robot would soon be lost again among so few peers.
        few = frame != MAP and len(table.members_of(frame)) <= state.model.dimension
        can_turn = YAW in state.model and (table.has_odometry[slot] or state.roster.has_array[slot])
        return found.oriented or not (few and can_turn)

    def _differs(self, slot: int, found: Placement, part: slice) -> bool:
        """Whether a fit and a member's estimate are too far apart to be the same."""
        filter_, row = self._state.estimate.filter, self._state.estimate.index[slot]
        gap = self._state.model.minus(found.state, filter_.mean[row])[part]
        spread = (found.covariance + filter_.marginals[row])[part, part]
        return bool(squared_distance(gap[None], spread[None])[0] > SIGMAS**2)

    def _is_turned(self, slot: int, found: Placement) -> bool:
        """Whether a member has no heading, or a track that fits closely gives it another."""
        if not self._state.table.heading_known[slot]:
            return True
        return found.inliers >= _FITTING_SHARE and self._differs(slot, found, self._state.model.yaw)


def _explains(image: Placement, found: Placement) -> bool:
    """Whether a fit on mirrored odometry is so much better that this fault is worth assuming."""
    lead = (found.cost - image.cost) / image.variance_factor
    return image.oriented and image.inliers >= _FITTING_SHARE and lead > 2 * MARGIN
