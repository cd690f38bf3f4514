"""Classifies a jump in the host's time: only its clock was set, or the robots were affected too.

When NTP steps the clock, the robots go on as they were, so their odometry is continuous across the
jump. It is not when a bag starts again, or when the host was really suspended for that long.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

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
    """The host's times `before` and `after` a jump, and how old each robot's odometry was then."""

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
    continuous, broken, informative = np.zeros((3, len(live)), dtype=bool)
    if "odometry" in motion:
        continuous, broken, informative = _pose_continuity(jump, motion["odometry"], tracks, fleet)
    if "twist" in motion and not jump.backward:  # a bag may well begin and end at rest
        twists_only = live & np.isnan(tracks.raw[:, 0])
        continuous |= _at_rest(motion["twist"], tracks) & twists_only
    votes_for, votes_against = np.count_nonzero(continuous & informative), np.count_nonzero(broken)
    if votes_for or votes_against:
        return bool(votes_for > votes_against)
    if (live & ~continuous).any() and now - jump.after < _LONGEST_WAIT_S:
        return None
    # No robot has shown anything: they stood still, or have no odometry.
    if not jump.backward:
        return bool(continuous.any())
    # A looping bag returns to the run's start, so a jump to any other time is a clock step.
    since_start_s = jump.after - began
    return bool(since_start_s > JITTER_S or (continuous.any() and since_start_s < -JITTER_S))


def _pose_continuity(
    jump: Jump, rows: Rows, tracks: Tracks, fleet: Fleet
) -> tuple[Mask, Mask, Mask]:
    """Three masks by slot: `continuous`, `broken` and `informative`.

    Odometry is continuous if it moved by no more than slack + v t + a t² / 2, where v is the last
    speed and t the time since the last pose, without the jump. That is informative only if a real
    jump in time would have moved it much further, which is not so for a parked robot.
    """
    known = np.isfinite(jump.age_s) & ~np.isnan(tracks.raw[:, 0])
    rows = rows.take((rows.agent >= 0) & known[rows.agent] & np.isfinite(rows.value[:, :3]).all(1))
    rows = rows.take(np.lexsort((rows.stamp, rows.agent)))
    slots = rows.agent
    gap_s = abs(jump.after - jump.before)
    waited_s = rows.arrival - jump.after

    def any_by_slot(flags: ArrayLike) -> Mask:
        return np.bincount(slots, flags, len(known)) > 0

    elapsed_s = (jump.age_s[slots] + waited_s + 2 / fleet.rate_hz)[:, None]
    reach = _SLACK + (_magnitudes(tracks.twist[slots]) + _ACCELERATION * elapsed_s / 2) * elapsed_s
    change = rows.value[:, :4] - tracks.raw[slots]
    change[:, 3] = wrap(np.nan_to_num(change[:, 3]))
    broken = any_by_slot((_magnitudes(change) > reach).any(axis=1))
    # A host that was only busy finds the messages of that time in its queues.
    spacing_s = np.diff(rows.stamp, prepend=np.nan) * (np.diff(slots, prepend=-1) == 0)
    queued_s = np.bincount(slots, np.where(spacing_s < gap_s / 2, spacing_s, 0.0), len(known))
    broken |= queued_s > waited_s.max(initial=0.0) + _LONGEST_WAIT_S

    in_flight = (np.abs(rows.stamp - rows.arrival) > gap_s / 2) & (waited_s < _IN_FLIGHT_S)
    continuous = any_by_slot(~in_flight) & ~broken
    # Had the bag started again, or the time really passed, it would be this far from where it was.
    otherwise = tracks.progress.pose[slots] if jump.backward else tracks.twist[slots] * gap_s
    informative = any_by_slot((_magnitudes(otherwise) > 2 * reach).any(axis=1))
    return continuous, broken, informative


def _at_rest(rows: Rows, tracks: Tracks) -> Mask:
    """By slot, whose twists show it at rest on both sides of the jump."""
    rows, count = rows.take(rows.agent >= 0), len(tracks.twist)
    moving = (_magnitudes(rows.value) + _magnitudes(tracks.twist[rows.agent]) > _SLACK).any(axis=1)
    heard = np.bincount(rows.agent, minlength=count) > 0
    return np.asarray(heard & (np.bincount(rows.agent, moving, count) == 0))


def _magnitudes(motions: Floats) -> Floats:
    """The lengths and turns, (M, 2), of steps or twists (x, y, z, yaw)."""
    return np.column_stack([np.hypot.reduce(motions[:, :3], axis=1), np.abs(motions[:, 3])])
