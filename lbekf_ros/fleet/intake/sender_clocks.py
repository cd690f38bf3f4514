"""Estimates each sender's clock offset, and converts its stamps to the fleet's time.

    skew = stamp - arrival = clock offset - transport delay
    lag  = skew - estimated clock offset

Arrivals are on the fleet's time. With the right offset the lag is minus the delay, so a stamp is
*usable* if its lag is neither further back than `timing.window_s` nor noticeably positive.
Unusable stamps show either a long delay or a clock that was set. Only the second gets a new offset.
"""

from collections import defaultdict

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, or_zero
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS, Rows

_NOTICEABLY_AHEAD_S = 0.3  # a stamp that is as much behind may just be late
_ABRUPT_S = 0.5  # a skew that changes by more between two messages has jumped, and not crept
_JITTER_S = 0.25  # skews that differ by less count as equal
_CONFIRM_S, _CONFIRM_STEPS = 1.0, 3  # a skew must be steady for both, to become the new offset
_DRIFT = 1e-4  # seconds a second that a crystal may lose
_REPORTED_FOR_S = 10.0  # how long `offsets` lists a robot after its last wrong stamp
_MOST_REPORTED_AT_ONCE = 20


class _ClocksOfKind:
    """The clocks of all senders of one kind of reading, as arrays by slot."""

    def __init__(self, count: int) -> None:
        # The sender's clock minus the fleet's time; NaN while it shares the host's clock.
        self.offset = np.full(count, np.nan)
        self.lag = np.zeros(count)  # of the last usable stamp
        self.stamp = np.full(count, np.nan)  # the last one, uncorrected
        self.arrival = np.full(count, np.nan)  # of that reading

        # The present run of unusable stamps.
        self.unusable_since = np.full(count, np.inf)
        self.was_set = np.zeros(count, dtype=bool)  # whether no delay could explain them
        self.steady_skew = np.full(count, np.nan)  # later skews have stayed within _JITTER_S of it
        self.largest_skew = np.zeros(count)  # of those; the candidate for the new offset
        self.steady_since = np.zeros(count)
        self.steady_steps = np.zeros(count)

    def accept(self, slots: Ints, stamps: Floats, arrivals: Floats, lags: Floats) -> None:
        """Record usable stamps, which end any run of unusable ones."""
        self.stamp[slots] = stamps
        self.arrival[slots] = arrivals
        self.lag[slots] = lags
        self.unusable_since[slots] = np.inf
        self.was_set[slots] = False
        self.steady_skew[slots] = np.nan

    def reject(self, slots: Ints, stamps: Floats, arrivals: Floats, was_set: Mask) -> None:
        """Record one unusable stamp for each sender, and adopt the offsets that are confirmed."""
        skews = stamps - arrivals
        steady = np.abs(skews - self.steady_skew[slots]) < _JITTER_S
        largest = np.maximum(self.largest_skew[slots], skews)
        self.steady_skew[slots] = np.where(steady, self.steady_skew[slots], skews)
        self.largest_skew[slots] = np.where(steady, largest, skews)
        self.steady_since[slots] = np.where(steady, self.steady_since[slots], arrivals)
        self.steady_steps[slots] = np.where(steady, self.steady_steps[slots] + 1, 1)
        self.stamp[slots] = stamps
        self.arrival[slots] = arrivals
        self.unusable_since[slots] = np.minimum(self.unusable_since[slots], arrivals)
        self.was_set[slots] |= was_set

        confirmed = (
            self.was_set[slots]
            & (arrivals - self.steady_since[slots] >= _CONFIRM_S)
            & (self.steady_steps[slots] >= _CONFIRM_STEPS)
        )
        slots = slots[confirmed]
        self.offset[slots] = self.largest_skew[slots]
        self.accept(slots, stamps[confirmed], arrivals[confirmed], lags=np.zeros(len(slots)))


class SenderClocks:
    """Learns the offset of a sender whose clock is not the host's, from its times of arrival.

    A sender is one robot's readings of one kind, since a robot's sensors may each have a clock.
    The offset is the largest skew, which is that of the least delayed message. So the stamps keep
    their spacing, however the messages bunch up on the way.

    Attributes:
        host_offset: the host's clock minus the fleet's time, which never steps.
        host_skipped: whether this step is overdue, as it is when that clock is set a little ahead.
    """

    def __init__(self, fleet: Fleet, counters: Counters) -> None:
        self._roster, self._timing, self._counters = fleet.roster, fleet.timing, counters
        self._most_ahead_s = min(_NOTICEABLY_AHEAD_S, fleet.timing.clock_tolerance_s)
        self._inertial = fleet.roster.motion == "inertial"
        self._senders: dict[str, _ClocksOfKind] = defaultdict(
            lambda: _ClocksOfKind(len(fleet.roster))
        )
        self._reported: dict[int, tuple[float, float]] = {}  # by slot: the offset, and when
        self.host_offset, self.host_skipped = 0.0, False

    def restart(self) -> None:
        """Forget every offset, the host's too."""
        self._senders.clear()
        self._reported.clear()
        self.host_offset = 0.0

    def take_over(self, old: "SenderClocks") -> None:
        """Keep the offsets of an earlier fleet file's senders, on a time that is the host's."""
        ours, theirs = self._roster.shared_with(old._roster)
        for kind, senders in old._senders.items():
            self._senders[kind].offset[ours] = senders.offset[theirs] - old.host_offset

    def step_host(self, by_s: float) -> None:
        """The host's clock was set. Each sender's next stamp shows whether its own was too."""
        for senders in self._senders.values():
            senders.offset[np.isnan(senders.offset) & ~np.isnan(senders.stamp)] = self.host_offset
        self.host_offset += by_s

    def odometry_offsets(self) -> Floats:
        """By slot, the clock of its odometry, or of its IMU, minus the host's."""
        imu, odometry = (self._senders[kind].offset for kind in ("imu", "odometry"))
        own = np.where(self._inertial, imu, odometry)
        return or_zero(own - self.host_offset)

    def offsets(self, now: float) -> dict[str, float]:
        """The robots whose stamps were lately off, with their clocks minus the host's."""
        return {
            self._roster.names[slot]: offset
            for slot, (offset, when) in self._reported.items()
            if abs(now - when) < _REPORTED_FOR_S
        }

    def on_time(self, kind: str, rows: Rows, keep: Mask) -> Rows:
        """`rows` with their stamps converted to the fleet's time.

        Rows that are too late, or from a clock that is not yet known, are cleared in `keep`.
        """
        senders, slots = self._senders[kind], self._roster.owner[rows.agent]
        stamps, arrivals = self._stamps(kind, rows, keep), rows.arrival
        skews = stamps - arrivals
        lags = skews - self.host_offset
        if np.isnan(senders.offset).all() and self._usable(lags).all():  # All clocks agree.
            senders.accept(slots[keep], stamps[keep], arrivals[keep], lags[keep])
            return rows.but(stamp=stamps - self.host_offset)

        # A sender is judged by its least delayed row, and by a usable one if it has any.
        usable = self._usable(skews - self._offsets(senders, slots, skews))
        order = np.flatnonzero(keep)[np.lexsort((skews[keep], usable[keep], slots[keep]))]
        best = order[np.diff(slots[order], append=-1) != 0]  # the last row of each sender
        self._update_clocks(kind, slots[best], stamps[best], arrivals[best])
        offsets = self._offsets(senders, slots, skews)
        lags = skews - offsets
        ahead = lags > self._most_ahead_s
        wrong = self._beyond_tolerance(lags) | (ahead & senders.was_set[slots])
        corrected = (offsets != self.host_offset) & ~wrong
        for row in best[(wrong | corrected | ahead)[best]][:_MOST_REPORTED_AT_ONCE]:
            slot = slots[row]
            seconds = float(np.clip(skews[row] - self.host_offset, -1e18, 1e18))
            self._reported[slot] = seconds, arrivals[row]
            # A clock that was just set may yet be confirmed, which changes what the warning says.
            waited_s = arrivals[row] - senders.unusable_since[slot]
            if not senders.was_set[slot] or waited_s > 2 * _CONFIRM_S:
                queued = seconds < 0 and not senders.was_set[slot]
                self._warn(slot, seconds, wrong[row], corrected[row], queued)
        self._counters.refuse_where("clock", keep, wrong)
        if kind not in MOTION_KINDS:  # late motion is still motion
            self._counters.refuse_where("late", keep, lags < -self._timing.window_s)
        return rows.but(stamp=stamps - offsets)

    def _stamps(self, kind: str, rows: Rows, keep: Mask) -> Floats:
        """The rows' stamps, with the host's time of arrival where they have none."""
        unstamped = (rows.stamp == 0) | np.isnan(rows.stamp)
        if not unstamped.any():
            return rows.stamp
        arrivals, window_s = rows.arrival + self.host_offset, self._timing.window_s
        # Within the first window a stamp of zero is a real time: a log may well begin there.
        missing = unstamped & keep & (arrivals > window_s)
        if missing.any():
            slots = np.unique(self._roster.owner[rows.agent[missing]])
            names = ", ".join(self._roster.names[slot] for slot in slots[:3])
            self._counters.notice(
                f"{kind} readings have no stamp, first those of {names}; "
                "using their time of arrival",
                f"unstamped {kind}",
            )
        at_time_zero = (rows.stamp == 0) & (np.abs(arrivals) <= window_s)
        return np.where(unstamped & ~at_time_zero, arrivals, rows.stamp)

    def _offsets(self, senders: _ClocksOfKind, slots: Ints, skews: Floats) -> Floats:
        """For each row its sender's own offset, or the host's if that gives a more usual delay."""
        own = senders.offset[slots]
        implied = skews - senders.lag[slots]  # the offset, if the delay is what it last was
        nearer = np.abs(implied - own) < np.abs(implied - self.host_offset)
        apart = np.abs(own - self.host_offset) > _JITTER_S
        return np.where(nearer & apart, own, self.host_offset)

    def _update_clocks(self, kind: str, slots: Ints, stamps: Floats, arrivals: Floats) -> None:
        """Update these senders' clocks by one reading each."""
        senders, skews = self._senders[kind], stamps - arrivals
        offsets = self._offsets(senders, slots, skews)
        lags = skews - offsets
        usable = self._usable(lags)
        # The offset is a running maximum of the skews, which decays as fast as a crystal can drift.
        lost_s = _DRIFT * (arrivals - senders.arrival[slots])
        drifted = np.where(offsets == self.host_offset, np.nan, np.fmax(offsets - lost_s, skews))
        senders.offset[slots[usable]] = drifted[usable]

        # A delay can grow at any time, but it never dates a reading ahead, nor before an earlier
        # one: such a jump in the skew means that a clock was set. So does a first stamp beyond the
        # tolerance, or a jump to there. But measurements whose stamps carry on come from a queue,
        # unless their robot's odometry shows that its clock has stood still.
        jumped = np.abs(skews - (senders.stamp - senders.arrival)[slots]) > _ABRUPT_S
        not_a_delay = (lags > 0) | (stamps < senders.stamp[slots]) | self.host_skipped
        far = self._beyond_tolerance(lags)
        is_first = np.isnan(senders.stamp[slots])
        queued = (stamps - senders.stamp[slots] <= self._timing.window_s) & (
            kind not in MOTION_KINDS
        )
        was_set = np.where(is_first, far, jumped & (not_a_delay | far & ~queued))
        for motion in MOTION_KINDS:
            was_set |= far & (np.abs(skews - self._senders[motion].offset[slots]) < _ABRUPT_S)
        senders.accept(slots[usable], stamps[usable], arrivals[usable], lags[usable])
        senders.reject(slots[~usable], stamps[~usable], arrivals[~usable], was_set[~usable])

    def _usable(self, lags: Floats) -> Mask:
        return (lags >= -self._timing.window_s) & (lags <= self._most_ahead_s)

    def _beyond_tolerance(self, lags: Floats) -> Mask:
        tolerance_s = self._timing.clock_tolerance_s
        return (lags > tolerance_s) | (lags < -self._timing.window_s - tolerance_s)

    def _warn(
        self, slot: int, seconds: float, dropped: bool, corrected: bool, queued: bool
    ) -> None:
        name, way = self._roster.names[slot], "ahead of" if seconds > 0 else "behind"
        fate, remedy = "may misplace it", "synchronize its clock, or set `stamp: arrival`"
        if dropped:
            fate = "are dropped"
            remedy = "look for a queue that has backed up, or " * queued + remedy
        elif corrected:
            fate, remedy = "are corrected by their times of arrival", "synchronize its clock"
        self._counters.notice(
            f"{name}: stamps are {abs(seconds):.1f} s {way} the fleet's clock, and {fate}; "
            f"check use_sim_time, or {remedy}",
            f"stamps of {name} {fate}",
        )
