"""Each sender's clock: its stamps are put on the fleet's time, or refused.

A *skew* is a stamp minus its time of arrival: the sender's clock offset, less the message's delay.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS, Rows

_NOTICEABLY_AHEAD_S = 0.3  # a stamp that is as much behind may just be late
_ABRUPT_S = 0.5  # a skew that changes by more between two messages has jumped, and not crept
# A new offset is taken once the skew has held to within _JITTER_S, for so long and so many steps.
_JITTER_S, _CONFIRM_S, _CONFIRM_STEPS = 0.25, 1.0, 3
_DRIFT = 1e-4  # seconds a second that a crystal may lose
_MEMORY_S = 10.0
_NAMED_AT_ONCE = 20


class _Senders:
    """The senders of one kind of reading, by slot."""

    def __init__(self, count: int) -> None:
        # Its clock minus the fleet's time; NaN while it shares the host's clock.
        self.offset = np.full(count, np.nan)
        self.lag = np.zeros(count)  # its last usable skew, less its clock's offset
        self.stamp = np.full(count, np.nan)  # its last, as it was given
        self.arrival = np.full(count, np.nan)  # of that reading
        self.unusable_since = np.full(count, np.inf)
        self.was_set = np.zeros(count, dtype=bool)  # whether no delay explains that
        self.level = np.full(count, np.nan)  # the skew that later ones have stayed near
        self.candidate = np.zeros(count)  # the largest of those
        self.steady_since = np.zeros(count)
        self.steady_steps = np.zeros(count)

    def accept(self, slots: Ints, stamps: Floats, arrivals: Floats, lags: Floats) -> None:
        """Take note of usable stamps."""
        self.stamp[slots], self.arrival[slots], self.lag[slots] = stamps, arrivals, lags
        self.unusable_since[slots], self.was_set[slots] = np.inf, False
        self.level[slots] = np.nan

    def doubt(self, slots: Ints, stamps: Floats, arrivals: Floats, was_set: Mask) -> None:
        """Take note of unusable ones, one for each sender, and adopt the offsets that have held."""
        skews = stamps - arrivals
        steady = np.abs(skews - self.level[slots]) < _JITTER_S
        self.level[slots] = np.where(steady, self.level[slots], skews)
        self.candidate[slots] = np.where(steady, np.maximum(self.candidate[slots], skews), skews)
        self.steady_since[slots] = np.where(steady, self.steady_since[slots], arrivals)
        self.steady_steps[slots] = self.steady_steps[slots] * steady + 1
        self.stamp[slots], self.arrival[slots] = stamps, arrivals
        self.unusable_since[slots] = np.minimum(self.unusable_since[slots], arrivals)
        self.was_set[slots] |= was_set
        held = arrivals - self.steady_since[slots] >= _CONFIRM_S
        held &= self.was_set[slots] & (self.steady_steps[slots] >= _CONFIRM_STEPS)
        self.offset[slots[held]] = self.candidate[slots[held]]
        self.accept(slots[held], stamps[held], arrivals[held], np.zeros(np.count_nonzero(held)))


class Clocks:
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
        self._senders: dict[str, _Senders] = defaultdict(lambda: _Senders(len(fleet.roster)))
        self._named: dict[int, tuple[float, float]] = {}  # by slot: the offset, and when
        self.host_offset, self.host_skipped = 0.0, False

    def restart(self) -> None:
        """Forget every offset, the host's too."""
        self._senders.clear()
        self._named.clear()
        self.host_offset = 0.0

    def step_host(self, by_s: float) -> None:
        """The host's clock was set. Each sender's next stamp shows whether its own was too."""
        for senders in self._senders.values():
            senders.offset[np.isnan(senders.offset) & ~np.isnan(senders.stamp)] = self.host_offset
        self.host_offset += by_s

    def odometry_offsets(self) -> Floats:
        """By slot, the clock of its odometry minus the host's."""
        return np.asarray(np.nan_to_num(self._senders["odometry"].offset - self.host_offset))

    def offsets(self, now: float) -> dict[str, float]:
        """The robots whose stamps were lately off, with their clocks minus the host's."""
        return {
            self._roster.names[slot]: offset
            for slot, (offset, when) in self._named.items()
            if abs(now - when) < _MEMORY_S
        }

    def on_time(self, kind: str, rows: Rows, keep: Mask) -> Rows:
        """`rows` with stamps on the fleet's time, as their arrivals are. Strikes from `keep`."""
        senders, slots = self._senders[kind], self._roster.owner[rows.agent]
        stamps, arrivals = self._stamps(kind, rows, keep), rows.arrival
        skews = stamps - arrivals
        lags = skews - self.host_offset
        if np.isnan(senders.offset).all() and self._usable(lags).all():
            senders.accept(slots[keep], stamps[keep], arrivals[keep], lags[keep])
            return replace(rows, stamp=stamps - self.host_offset)

        # A sender is judged by its least delayed row, and by a usable one if it has any.
        usable = self._usable(skews - self._offsets(senders, slots, skews))
        order = np.flatnonzero(keep)[np.lexsort((skews[keep], usable[keep], slots[keep]))]
        best = order[np.diff(slots[order], append=-1) != 0]
        self._follow(senders, slots[best], stamps[best], arrivals[best])
        offsets = self._offsets(senders, slots, skews)
        lags = skews - offsets
        ahead = lags > self._most_ahead_s
        wrong = self._beyond_tolerance(lags) | (ahead & senders.was_set[slots])
        carried = (offsets != self.host_offset) & ~wrong
        for row in best[(wrong | carried | ahead)[best]][:_NAMED_AT_ONCE]:
            slot, seconds = slots[row], float(np.clip(skews[row] - self.host_offset, -1e18, 1e18))
            self._named[slot] = seconds, arrivals[row]
            waited_s = arrivals[row] - senders.unusable_since[slot]
            if not senders.was_set[slot] or waited_s > 2 * _CONFIRM_S:  # or it may yet be carried
                self._warn(slot, seconds, wrong[row], carried[row])
        self._counters.refuse_where("clock", keep, wrong)
        if kind not in MOTION_KINDS:  # late motion is still motion
            self._counters.refuse_where("late", keep, lags < -self._timing.window_s)
        return replace(rows, stamp=stamps - offsets)

    def _stamps(self, kind: str, rows: Rows, keep: Mask) -> Floats:
        """The rows' stamps, with the host's time of arrival where they have none."""
        unstamped = (rows.stamp == 0) | np.isnan(rows.stamp)
        if not unstamped.any():
            return rows.stamp
        arrivals, window_s = rows.arrival + self.host_offset, self._timing.window_s
        # A log may well begin at time zero.
        if len(late := np.flatnonzero(unstamped & keep & (arrivals > window_s))):
            slots = np.unique(self._roster.owner[rows.agent[late]])
            names = ", ".join(self._roster.names[slot] for slot in slots[:3])
            self._counters.notice(
                f"{kind} readings have no stamp, first those of {names}; "
                "using their time of arrival",
                f"unstamped {kind}",
            )
        begins = (rows.stamp == 0) & (np.abs(arrivals) <= window_s)
        return np.where(unstamped & ~begins, arrivals, rows.stamp)

    def _offsets(self, senders: _Senders, slots: Ints, skews: Floats) -> Floats:
        """For each row its sender's own offset, or the host's if that gives a more usual delay."""
        own, seen = senders.offset[slots], skews - senders.lag[slots]
        nearer = np.abs(seen - own) < np.abs(seen - self.host_offset)
        apart = np.abs(own - self.host_offset) > _JITTER_S
        return np.where(nearer & apart, own, self.host_offset)

    def _follow(self, senders: _Senders, slots: Ints, stamps: Floats, arrivals: Floats) -> None:
        """Update these senders' clocks by one reading each."""
        skews = stamps - arrivals
        offsets = self._offsets(senders, slots, skews)
        lags = skews - offsets
        usable = self._usable(lags)
        lost_s = _DRIFT * (arrivals - senders.arrival[slots])
        drifted = np.where(offsets == self.host_offset, np.nan, np.fmax(offsets - lost_s, skews))
        senders.offset[slots[usable]] = drifted[usable]

        # A delay can grow at any time, but it never dates a reading ahead, nor before an earlier
        # one. One beyond the tolerance that appears all at once is taken for a clock too.
        jumped = np.abs(skews - (senders.stamp - senders.arrival)[slots]) > _ABRUPT_S
        no_delay = (lags > 0) | (stamps < senders.stamp[slots]) | self.host_skipped
        far = self._beyond_tolerance(lags)
        was_set = np.where(np.isnan(senders.stamp[slots]), far, jumped & (no_delay | far))
        senders.accept(slots[usable], stamps[usable], arrivals[usable], lags[usable])
        senders.doubt(slots[~usable], stamps[~usable], arrivals[~usable], was_set[~usable])

    def _usable(self, lags: Floats) -> Mask:
        return (lags >= -self._timing.window_s) & (lags <= self._most_ahead_s)

    def _beyond_tolerance(self, lags: Floats) -> Mask:
        tolerance_s = self._timing.clock_tolerance_s
        return (lags > tolerance_s) | (lags < -self._timing.window_s - tolerance_s)

    def _warn(self, slot: int, seconds: float, dropped: bool, carried: bool) -> None:
        name, way = self._roster.names[slot], "ahead of" if seconds > 0 else "behind"
        fate, remedy = "may misplace it", "synchronize its clock, or set `stamp: arrival`"
        if dropped:
            fate = "are dropped"
        elif carried:
            fate, remedy = "are corrected by their times of arrival", "synchronize its clock"
        self._counters.notice(
            f"{name}: stamps are {abs(seconds):.1f} s {way} the fleet's clock, and {fate}; "
            f"check use_sim_time, or {remedy}",
            f"stamps of {name} {fate}",
        )
