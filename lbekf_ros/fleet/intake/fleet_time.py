"""The fleet's time, which runs on evenly when the host's clock is set."""

from enum import Enum, auto

import numpy as np

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS, Inbox
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.intake.sender_clocks import Clocks
from lbekf_ros.fleet.intake.time_jumps import JITTER_S, Jump, is_clock_step


class Verdict(Enum):
    """What to do at a time of the host's."""

    STEP = auto()
    WAIT = auto()
    RESTART = auto()


class FleetTime:
    """Watches the host's time for jumps, and takes the steps of its clock out of the fleet's time.

    Attributes:
        time: the fleet's time at the last step, or None before the first.
    """

    def __init__(self, fleet: Fleet, inbox: Inbox, clocks: Clocks, counters: Counters) -> None:
        self._fleet, self._inbox, self._clocks, self._counters = fleet, inbox, clocks, counters
        self._period_s = 1 / fleet.rate_hz
        self._jumps = 0
        self.begin(None)

    def begin(self, time: float | None) -> None:
        """Begin a run: at the host's time of a checkpoint, or at whichever comes first."""
        self._clocks.restart()
        self.time, self._began = time, np.inf
        self._jump: Jump | None = None
        self._silent_until: float | None = None

    @property
    def present(self) -> float:
        """The fleet's time to report for. A jump ahead counts as real until odometry comes."""
        return self._silent_until or self.time or 0.0

    def review(self, now: float, tracks: Tracks) -> Verdict:
        """Look at the host's time `now`, before a step."""
        if self.time is None:
            return Verdict.STEP
        last, self._silent_until = self.time + self._clocks.host_offset, None
        self._clocks.host_skipped = now > last + self._period_s + JITTER_S
        if self._jump is None or now < self._jump.after - JITTER_S:
            self._jump = self._find_jump(last, now, tracks)
        if (jump := self._jump) is None:
            return Verdict.WAIT if now - self._clocks.host_offset < self.time else Verdict.STEP

        motion = self._inbox.peek(MOTION_KINDS, jump.after, now)
        began = self._began + self._clocks.host_offset
        stepped = is_clock_step(jump, now, began, motion, tracks, self._fleet)
        if stepped is None:
            if not (jump.backward or any(map(len, motion.values()))):
                self._silent_until = now - self._clocks.host_offset
            return Verdict.WAIT
        self._jump, self._jumps = None, self._jumps + 1
        if stepped:
            self._step_clock(jump)
        elif jump.backward:
            self._counters.notice("the clock jumped back; starting afresh", f"jump {self._jumps}")
            return Verdict.RESTART
        return Verdict.STEP

    def step_to(self, now: float) -> tuple[float, float]:
        """The fleet's time at the host's time `now`, and how long it is since the last step."""
        time = now - self._clocks.host_offset
        dt = 0.0 if self.time is None else max(time - self.time, 0.0)
        self.time, self._began = time, min(self._began, time)
        return time, dt

    def _find_jump(self, last: float, now: float, tracks: Tracks) -> Jump | None:
        """Time has jumped ahead if nothing at all happened for as long as makes a robot stale."""
        longest_s = self._fleet.timing.stale_after_s + self._period_s
        if -JITTER_S <= now - last <= longest_s:
            return None
        if now < last:
            self._inbox.forget_after(now)
            before, after = last, self._inbox.arrivals(-np.inf, now).min(initial=now)
        else:
            events = np.concatenate([[last], self._inbox.arrivals(last, now), [now]])
            gap = int(np.diff(events).argmax())
            before, after = events[gap : gap + 2].tolist()
            if after - before <= longest_s:
                return None
        time = last - self._clocks.host_offset
        live = tracks.live(before - self._clocks.host_offset)
        age_s = np.where(live, time - tracks.heard + before - last, np.inf)
        return Jump(before, float(after), age_s)

    def _step_clock(self, jump: Jump) -> None:
        """What happened on either side of the jump is taken to lie half a period apart."""
        by_s = jump.after - jump.before - self._period_s / 2
        self._inbox.postdate(jump.after, by_s)
        self._clocks.step_host(by_s)
        way = "back" if jump.backward else "ahead"
        self._counters.notice(
            f"the clock was set {way} by {abs(by_s):.1f} s; every pose is kept",
            f"jump {self._jumps}",
        )
