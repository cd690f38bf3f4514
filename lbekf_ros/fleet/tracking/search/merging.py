"""Fits of one frame in another, from the readings between them. Its members move as one body."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.placement import TIGHT_RAD
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.kinds import FIX_KINDS
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.changes import Changes, MoveFrame, Tie, Transit
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.search.evidence import AGREEING_SHARE, Evidence
from lbekf_ros.fleet.tracking.states import MAP
from lbekf_ros.fleet.tracking.window import Stored

_PERIOD_S = 1.0
_FINAL_TURN_RAD = 0.45  # the loosest turn to merge at, once no more readings are coming
_SURVEY_S = 30.0  # that rough anchors which are heard, but not placed yet, are waited for
_STALLED_S = 3.0


class Merging:
    """The map is senior to the fleet's frame, and that to the rest. The junior frame moves."""

    def __init__(self, state: FleetState) -> None:
        self._state, self._next_fit = state, -np.inf

    def review(self) -> Changes:
        """Merge the first two frames whose readings fit just one way."""
        state, table = self._state, self._state.table
        if state.now < self._next_fit or not (frames := table.own_frames):
            return
        self._next_fit = state.now + _PERIOD_S
        ranked = [MAP, *sorted(frames, key=lambda frame: frame != table.shown)]
        for rank, body in enumerate(ranked):
            for target in ranked[:rank]:
                if fit := self._fit(body, target):
                    yield from merge(state, body, target, *fit)
                    return
        for frame in ranked[1:]:
            if frame != table.shown and self._is_stalled(frame):
                yield Transit(states.STRAYED, table.members_of(frame))

    def _fit(self, body: int, target: int) -> tuple[Floats, Floats, Tie] | None:
        """A pose near the body's members, the same pose in `target`, and that one's error."""
        state, table, model = self._state, self._state.table, self._state.model
        members, rows = table.members_of(body), dict(state.window.rows)
        centre = state.estimate.states()[members].mean(axis=0) * model.filled(position=1.0)
        rough, final = members[state.roster.is_rough[members]], False
        if target == MAP and len(rough):
            waiting = state.roster.is_rough & table.present & ~table.in_filter
            final = not waiting.any() or state.now - table.since[rough].max() > _SURVEY_S
            if not (final or Evidence(state, members, target, rows, centre)):
                return None
            declared = self._declared(rough)
            rows["position"] = (
                joined([rows["position"], declared]) if "position" in rows else declared
            )
        evidence = Evidence(state, members, target, rows, centre)
        if (found := evidence.place()) is None or not found.located:
            return None
        turn = np.sqrt(found.covariance[model.yaw, model.yaw].sum())
        if found.inliers < AGREEING_SHARE or turn > (_FINAL_TURN_RAD if final else TIGHT_RAD):
            return None
        return centre, found.state, evidence.tie(found)

    def _declared(self, anchors: Ints) -> Stored:
        """The rough positions of these anchors, as fixes."""
        state, point = self._state, self._state.model.position
        rows = replace(
            state.sensors["position"].blank(anchors[:, None]),
            stamp=np.full(len(anchors), state.now),
            reported=state.roster.start[anchors, point],
            variance=state.roster.start_variance[anchors, point],
        )
        return state.window.stored("position", rows, state.trusted, state.local_variance)

    def _is_stalled(self, frame: int) -> bool:
        """Whether a frame keeps a robot from a place that it could have.

        Fixes or enough anchors would locate it alone, but have not shown how its frame is turned.
        """
        state, table = self._state, self._state.table
        for kind, rows in state.window.rows.items():
            own = rows.any_end(table.in_filter & (table.frame == frame))
            slots = rows.slots[
                own & (rows.added < state.now - _STALLED_S) & (rows.added > table.since[frame])
            ]
            anchors = len(np.unique(slots[state.roster.is_anchor[slots]]))
            if len(slots) and (kind in FIX_KINDS or anchors > state.model.dimension):
                return True
        return False


def merge(
    state: FleetState, body: int, target: int, centre: Floats, pose: Floats, tie: Tie
) -> Changes:
    """Move one frame into another, and say so."""
    names, members = state.roster.names, state.table.members_of(body)
    yield MoveFrame(body, target, centre, pose, tie)
    where = "the map" if target == MAP else f"the frame of {names[target]}"
    text = f"moved from the frame of {names[body]} into {where}"
    jump = "; their poses jump" * (body == state.table.shown)
    state.counters.notice(f"{listed(names[slot] for slot in members)}: {text}{jump}")
