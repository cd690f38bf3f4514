"""What keeps a robot or an anchor from being placed, in words that lead to the fix."""

import numpy as np

from lbekf_ros.fleet.phrases import by_reason, listed
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.search.robots import vantage_points
from lbekf_ros.fleet.tracking.states import MAP

MOST_EXAMINED = 20  # robots whose obstacles are looked into at one time
_SEVERAL = "its ranges fit several places"
_NARROW_M = 0.3  # the sigma of places that are as good as one
_PLACING_S = 20.0  # that a static robot is given before it is named
# By the number of dimensions that the places span from which it was ranged.
_OF_STATIC = (
    "it has been ranged from one spot only; drive around it",
    "it has been ranged from along one line, and may be on either side; drive a bend",
    "it has been ranged from one plane, and may be on either side; range to it from other "
    "heights, or give both it and the robot a height",
)
# Likewise. The second part is for a robot whose odometry can show such a motion.
_OF_MOVING = (
    ("its peers stand in one spot; it needs another, or they must drive", ""),
    ("its peers are in a line; add a peer off that line", ", or drive it in a bend"),
    ("its peers are in one plane; give it a height, a floor or a ceiling", ", or let it climb"),
)


def obstacle(state: FleetState, slot: int) -> str:
    """Of a robot that is being searched for; empty if nothing in particular is in the way."""
    table, points = state.table, vantage_points(state, slot)
    if not len(points):
        return "no robot that knows its own place has ranged to it" * bool(table.static[slot])
    if state.fits_nowhere[slot]:
        return "its ranges fit no one place; are they blocked, or has it been moved?"
    span = int((np.linalg.eigvalsh(np.cov(points.T, bias=True)) > _NARROW_M**2).sum())
    if span == 0 and table.shown != MAP:
        names = listed(state.roster.names[member] for member in table.members_of(table.shown))
        return f"{names} must drive"
    if span == points.shape[1] or table.static[slot]:
        return _OF_STATIC[span] if span < points.shape[1] else ""
    has_flown = abs(state.tracks.progress.pose[slot, 2]) > _NARROW_M
    reason, by_motion = _OF_MOVING[span]
    return reason + by_motion * bool(table.has_odometry[slot] and (span < 2 or has_flown))


def unplaced(state: FleetState, now: float) -> dict[str, str]:
    """The anchors and static robots that have long had no place, each with the reason."""
    table, roster = state.table, state.roster
    overdue = now - np.where(table.present, table.since, state.presence.began) > _PLACING_S
    wanted = table.static & ~roster.is_anchor & (table.present | ~roster.optional)
    reasons = {}
    for slot in np.flatnonzero(wanted & overdue & (~table.in_filter | table.apart)).tolist():
        if table.in_filter[slot]:
            reasons[slot] = table.reason(slot)
        elif table.present[slot]:
            reasons[slot] = (len(reasons) < MOST_EXAMINED and obstacle(state, slot)) or _SEVERAL
        else:
            reasons[slot] = "it has not been heard"
    return {roster.names[slot]: reason for slot, reason in reasons.items()}


def not_placed(reasons: dict[str, str]) -> list[str]:
    """The warnings about those, one for each reason."""
    return [
        f"{listed(names)}: not placed: {reason}" for reason, names in by_reason(reasons).items()
    ]
