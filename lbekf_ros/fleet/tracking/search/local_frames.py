"""Robots that nothing ties to a frame start one of their own: the odom frame of one of them.

That robot is the frame's *origin*, and the frame goes by its slot.
"""

import numpy as np
from scipy.sparse import csgraph

from lbekf_ros.arrays import Ints, Mask
from lbekf_ros.banded.orderings import adjacency
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.kinds import FIX_INPUTS, FIX_KINDS, LINK_KINDS, SEEN_PEER_KINDS
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.changes import Changes, Enter, Entries, ShowFrame, Transit
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.states import MAP

_PERIOD_S = 0.5
# How long robots wait for a reference before they do without: if none is declared, and if one is.
_WAIT_S, _PATIENT_WAIT_S = 1.0, 10.0
_MOVED_M = 1.0  # ranges to a robot that stands still say nothing of which way it faces
_ORIGIN_SIGMA = 0.01  # metres and radians


class LocalFrames:
    """Starts frames, and chooses the one that poses are reported in."""

    def __init__(self, state: FleetState) -> None:
        self._state, self._next_review = state, -np.inf
        roster, reference = state.roster, state.fleet.frame.reference
        self._chosen = roster.slot(reference) if reference else None
        declared = roster.is_anchor.any() or roster.start_given.any()
        declared |= any(source.kind in FIX_INPUTS for source in state.fleet.inputs)
        self._wait_s = _PATIENT_WAIT_S if declared else _WAIT_S
        # These need not move to show their yaw.
        self._directed = roster.has_array | (YAW not in state.model)

    def review(self) -> Changes:
        """Start a frame for each group that needs one."""
        state = self._state
        wanted = state.fleet.frame.own or state.roster.is_rough.any()
        if wanted and state.window.rows and state.now >= self._next_review:
            yield from self._start(state.missing)
        yield from choose_frame(
            state, state.fleet.frame.own and state.presence.absolute() == -np.inf
        )

    def _start(self, missing: Mask) -> Changes:
        state = self._state
        table, roster, rows = state.table, state.roster, state.window.rows
        ends = [rows[k].slots[rows[k].any_end(missing)] for k in LINK_KINDS if k in rows]
        if not sum(map(len, ends)):
            return
        self._next_review = state.now + _PERIOD_S
        a, b = np.hstack([[some[:, 0], other] for some in ends for other in some.T[1:]])
        groups = csgraph.connected_components(adjacency(len(missing), a, b), directed=False)[1]
        has_fix, height = np.zeros(len(roster), dtype=bool), np.full(len(roster), np.nan)
        for kind, some in rows.items():
            has_fix[some.agent] |= kind in FIX_KINDS
            self._directed[some.agent] |= kind in SEEN_PEER_KINDS
            if kind == "height":
                height[some.agent] = some.value[:, 0]

        def count(mask: Mask) -> Ints:
            """By slot, how many of its group are in `mask`."""
            return np.asarray(np.bincount(groups[mask], minlength=len(groups))[groups])

        moved_m = np.linalg.norm(state.tracks.progress.pose[:, :2], axis=1)
        shows_yaw = (moved_m > _MOVED_M) | self._directed
        idle = self._idle((moved_m > _MOVED_M / 4) | self._directed)
        # With too few surveyed anchors, start a local frame and survey the approximate ones.
        dimension, awake_s = state.model.dimension, state.now - state.presence.awake
        anchors = count(roster.is_anchor) * (1 + (count(roster.is_rough) == 0) * dimension)
        adrift = (count(table.in_filter & ~idle | has_fix) == 0) & (anchors < dimension)
        able = table.has_odometry & state.tracks.live(state.now) | roster.has_array
        able &= missing & adrift & (count(missing | idle) > 1) & (awake_s >= self._wait_s)
        able &= shows_yaw | (count(idle) == 0)
        able[table.own_frames] = False  # its name is taken, by a frame that it has dropped out of
        if self._chosen is not None and not table.in_filter[self._chosen]:
            if able[self._chosen]:
                able = np.arange(len(able)) == self._chosen
            elif table.shown == MAP:  # give it time to appear
                able &= awake_s >= self._wait_s + _PATIENT_WAIT_S
        ranked = np.flatnonzero(able)
        ranked = ranked[np.lexsort((np.isnan(height[ranked]), ~shows_yaw[ranked]))]
        slots = ranked[np.sort(np.unique(groups[ranked], return_index=True)[1])]
        yield Transit(states.STRAYED, idle & np.isin(groups, groups[slots]))
        for slot in slots[np.argsort(-count(missing)[slots], kind="stable")].tolist():
            yield self._origin(slot, height[slot])

    def _idle(self, shows_yaw: Mask) -> Mask:
        """The origins that are parked and still alone, so that nobody can be placed by them."""
        table, idle = self._state.table, np.zeros(len(shows_yaw), dtype=bool)
        for frame in table.own_frames:
            if table.members_of(frame).tolist() == [frame] and frame != self._chosen:
                idle[frame] = not shows_yaw[frame]
        return idle

    def _origin(self, slot: int, height: float) -> Enter:
        """It stands where its odometry says, and at its height in the map if it has one."""
        tracks, model = self._state.tracks, self._state.model
        pose = np.where(np.isnan(tracks.raw[slot]), tracks.progress.pose[slot], tracks.raw[slot])
        variance = np.full(4, _ORIGIN_SIGMA**2)
        if has_height := bool(np.isfinite(height)):
            pose[2], variance[2] = height, 1.0
        covariance, slots = np.diag(variance[model.axes]), np.array([slot])
        entries = Entries(slots, pose[None, model.axes], covariance[None], slots >= 0)
        return Enter(states.FRAME_STARTED, entries, slot, map_height=has_height)


def choose_frame(state: FleetState, may_show_own: bool) -> Changes:
    """The fleet's frame is the map once that has a member. Until then it stays if it can."""
    table, frames = state.table, state.table.own_frames
    if not frames or len(table.members_of(MAP)) or not (may_show_own or table.shown in frames):
        yield ShowFrame(MAP)
    elif table.shown not in frames:
        yield ShowFrame(largest := max(frames, key=lambda frame: len(table.members_of(frame))))
        text = (
            f"no start, anchor or fix: poses are in the odom frame of {state.roster.names[largest]}"
        )
        if (wanted := state.fleet.frame.reference) and state.roster.slot(wanted) != largest:
            text += f", since {wanted} was not heard with odometry and ranges"
        state.counters.notice(text)
