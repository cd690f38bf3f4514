"""Robots that come and go, and the poses that are declared for them."""

import numpy as np

from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.sensors.geometry import SURVEY_FRAME
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.changes import (
    Changes,
    Enter,
    Entries,
    FreeSurvey,
    Guess,
    Tie,
    Transit,
)
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.search.merging import merge
from lbekf_ros.fleet.tracking.starts import START_WAIT_S, placings
from lbekf_ros.fleet.tracking.states import MAP

_PRECISE_FIX_M = 0.5


def review_presence(state: FleetState, rows: dict[str, Rows]) -> Changes:
    """Follow who is heard, who has fallen silent, and who has left."""
    presence, now = state.presence, state.now
    yield Transit(states.HEARD, presence.listen(rows, state.tracks.heard, now))
    yield Transit(states.FELL_SILENT, silent := presence.silent(now))
    yield Transit(states.HEARD_AGAIN, ~silent)
    yield Transit(states.LEFT, presence.gone(now))


def declared_poses(state: FleetState, rows: dict[str, Rows]) -> Changes:
    """Take over anchors' positions, robots' starts, and the poses that an operator sets."""
    table, starts, estimate, now = state.table, state.starts, state.estimate, state.now
    if "anchor" in rows:
        estimate.anchors[rows["anchor"].agent] = rows["anchor"].value
    if "start" in rows:
        starts.declare(rows["start"])
    awake_s = now - state.presence.awake
    ready = ~table.expects_odometry | state.tracks.live(now) | (awake_s > START_WAIT_S)
    ready &= table.present & ~state.presence.silent(now)
    starts.disarm(ready & table.in_filter & (awake_s > 1.0))
    if (ready & starts.armed).any():
        sharp, vague = starts.take(ready, state.tracks, state.model)
        yield Guess(vague.slots, vague.states)
        yield from _start(state, sharp)
    if "place" in rows:
        yield from _start(state, placings(rows["place"], state.model))


def _start(state: FleetState, entries: Entries) -> Changes:
    """A member whose pose is declared brings its whole frame into the map."""
    table, slots = state.table, entries.slots
    carrying = entries.heading_known & (table.in_filter & table.heading_known)[slots]
    for row, slot in zip(np.flatnonzero(carrying), slots[carrying].tolist()):
        if (frame := int(table.frame[slot])) != MAP:
            tie = Tie.independent(slot, entries.covariances[row])
            centre = state.estimate.states()[slot]
            yield from merge(state, frame, MAP, centre, entries.states[row], tie)
    yield Enter(states.STARTED, entries)


def review_survey(state: FleetState, observations: dict[str, Observations]) -> Changes:
    """The anchors define the map until there are fixes precise enough to check them."""
    rows, calibration = observations.get("gps"), state.calibration
    if rows is None or not state.roster.is_anchor.any() or state.geometry.survey_is_free:
        return
    is_open = any(calibration.variances(name) for name in SURVEY_FRAME)
    if is_open and rows.variance[:, 0].min() < _PRECISE_FIX_M**2:
        yield FreeSurvey()
