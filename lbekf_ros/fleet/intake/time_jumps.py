"""A jump in the host's time: was its clock set, or did something happen to the robots too?

NTP sets a clock while the robots go on as they were, so their odometry carries on across the jump.
It does not when a bag starts again, or when the host was really away for that long.
"""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Mask, wrap
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.intake.odometry_tracks import Tracks

JITTER_S = 0.5  # time that goes back by less has not jumped
_LONGEST_WAIT_S = 1.2  # for odometry to tell, which may come only once a second
_IN_FLIGHT_S = 0.25  # messages from before a jump may arrive this long after it
_SLACK = 0.05  # metres or radians by which odometry may miss where its speed would take it
_ACCELERATION = 1.0  # in metres or radians a second squared


@dataclass(frozen=True)
class Jump:
    """The host's times `before` and `after` a jump, and what odometry was until then."""

    before: float
    after: float
    age_s: Floats  # by slot, of its newest odometry; infinite if it has none that is live

    @property
    def backward(self) -> bool:
        """Whether time went back."""
        return self.after < self.before


def is_clock_step(
    jump: Jump, now: float, began: float, motion: dict[str, Rows], tracks: Tracks, fleet: Fleet
) -> bool | None:
    """Whether only the clock has changed; None while it is too early to tell.

    Args:
        began: the host's time at the run's first step, to which a looping bag returns.
        motion: the odometry and twists that have come since the jump, not yet screened.
    """
    live = np.isfinite(jump.age_s)
    carried, broken, telling = np.zeros((3, len(live)), dtype=bool)
    if "odometry" in motion:
        carried, broken, telling = _by_poses(jump, motion["odometry"], tracks, fleet)
    if "twist" in motion and not jump.backward:  # a bag may well begin and end at rest
        carried |= _standing(motion["twist"], tracks) & live & np.isnan(tracks.raw[:, 0])
    if (votes := np.count_nonzero(carried & telling)) or broken.any():
        return bool(votes > np.count_nonzero(broken))
    if (live & ~carried).any() and now - jump.after < _LONGEST_WAIT_S:
        return None
    # No robot has shown anything: they stood still, or have no odometry.
    if not jump.backward:
        return bool(carried.any())
    since_start_s = jump.after - began
    return bool(since_start_s > JITTER_S or (carried.any() and since_start_s < -JITTER_S))


def _by_poses(jump: Jump, rows: Rows, tracks: Tracks, fleet: Fleet) -> tuple[Mask, Mask, Mask]:
    """By slot: whose odometry carries on, whose does not, and for whom that was not a given."""
    known = np.isfinite(jump.age_s) & ~np.isnan(tracks.raw[:, 0])
    rows = rows.take((rows.agent >= 0) & known[rows.agent] & np.isfinite(rows.value[:, :3]).all(1))
    rows = rows.take(np.lexsort((rows.stamp, rows.agent)))
    slots, count, gap_s = rows.agent, len(known), abs(jump.after - jump.before)
    waited_s = rows.arrival - jump.after

    elapsed_s = (jump.age_s[slots] + waited_s + 2 / fleet.rate_hz)[:, None]
    reach = _SLACK + (_sizes(tracks.twist[slots]) + _ACCELERATION * elapsed_s / 2) * elapsed_s
    change = rows.value[:, :4] - tracks.raw[slots]
    change[:, 3] = wrap(np.nan_to_num(change[:, 3]))
    broken = np.bincount(slots, (_sizes(change) > reach).any(axis=1), count) > 0
    # A host that was only busy finds the messages of that time in its queues.
    spacing_s = np.diff(rows.stamp, prepend=np.nan) * (np.diff(slots, prepend=-1) == 0)
    queued_s = np.bincount(slots, np.where(spacing_s < gap_s / 2, spacing_s, 0.0), count)
    broken |= queued_s > waited_s.max(initial=0.0) + _LONGEST_WAIT_S

    in_flight = (np.abs(rows.stamp - rows.arrival) > gap_s / 2) & (waited_s < _IN_FLIGHT_S)
    carried = (np.bincount(slots, ~in_flight, count) > 0) & ~broken
    # Had the bag started again, or the time really passed, it would be this far from where it was.
    otherwise = tracks.progress.pose[slots] if jump.backward else tracks.twist[slots] * gap_s
    telling = np.bincount(slots, (_sizes(otherwise) > 2 * reach).any(axis=1), count) > 0
    return carried, broken, telling


def _standing(rows: Rows, tracks: Tracks) -> Mask:
    """By slot, whose twists show it at rest on both sides of the jump."""
    rows, count = rows.take(rows.agent >= 0), len(tracks.twist)
    moving = (_sizes(rows.value) + _sizes(tracks.twist[rows.agent]) > _SLACK).any(axis=1)
    heard = np.bincount(rows.agent, minlength=count) > 0
    return np.asarray(heard & (np.bincount(rows.agent, moving, count) == 0))


def _sizes(motions: Floats) -> Floats:
    """The lengths and turns, (M, 2), of steps or twists (x, y, z, yaw)."""
    return np.column_stack([np.linalg.norm(motions[:, :3], axis=1), np.abs(motions[:, 3])])
