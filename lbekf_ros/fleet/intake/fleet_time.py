"""The fleet's time: the host's time minus every step that was made to the host's clock."""

from enum import Enum, auto

import numpy as np

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS, Inbox
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.intake.sender_clocks import SenderClocks
from lbekf_ros.fleet.intake.time_jumps import JITTER_S, Jump, is_clock_step


class Verdict(Enum):
    """What the localizer should do about a step that is due."""

    STEP = auto()
    WAIT = auto()  # time went back a little, or a jump is not yet classified
    RESTART = auto()  # time really went back, as when a bag loops


class FleetTime:
    """Watches the host's time for jumps, and takes the steps of its clock out of the fleet's time.

    Attributes:
        time: the fleet's time at the last step, or None before the first.
    """

    def __init__(
        self, fleet: Fleet, inbox: Inbox, clocks: SenderClocks, counters: Counters
    ) -> None:
        self._fleet, self._inbox, self._clocks, self._counters = fleet, inbox, clocks, counters
        self._period_s = 1 / fleet.rate_hz
        self._jump_count = 0
        self.begin(None)

    def begin(self, time: float | None) -> None:
        """Begin a run: at the host's time of a checkpoint, or at whichever comes first."""
        self._clocks.restart()
        self.time = time
        self._began = np.inf  # the fleet's time at the run's first step
        self._jump: Jump | None = None  # one that is not yet classified
        self._silent_until: float | None = None  # the present, if no odometry followed a jump ahead

    @property
    def present(self) -> float:
        """The fleet's time to report for. A jump ahead counts as real until odometry comes."""
        return self._silent_until or self.time or 0.0

    def review(self, now: float, tracks: Tracks) -> Verdict:
        """Check the host's time `now` for a jump, before a step."""
        if self.time is None:
            return Verdict.STEP
        self._silent_until = None
        last = self.time + self._clocks.host_offset  # the host's time at the last step
        self._clocks.host_skipped = now > last + self._period_s + JITTER_S
        if self._jump is None or now < self._jump.after - JITTER_S:
            self._jump = self._find_jump(last, now, tracks)
        if (jump := self._jump) is None:
            return Verdict.WAIT if now - self._clocks.host_offset < self.time else Verdict.STEP

        motion = self._inbox.peek(MOTION_KINDS, jump.after, now)
        began = self._began + self._clocks.host_offset
        stepped = is_clock_step(jump, now, began, motion, tracks, self._fleet)
        if stepped is None:
            has_motion = any(len(rows) for rows in motion.values())
            if not jump.backward and not has_motion:
                self._silent_until = now - self._clocks.host_offset
            return Verdict.WAIT
        self._jump = None
        self._jump_count += 1
        if stepped:
            self._step_clock(jump)
        elif jump.backward:
            self._counters.notice(
                "the clock jumped back; starting afresh", f"jump {self._jump_count}"
            )
            return Verdict.RESTART
        return Verdict.STEP

    def step_to(self, now: float) -> tuple[float, float]:
        """The fleet's time at the host's time `now`, and how long it is since the last step."""
        time = now - self._clocks.host_offset
        dt = 0.0 if self.time is None else max(time - self.time, 0.0)
        self.time, self._began = time, min(self._began, time)
        return time, dt

    def _find_jump(self, last: float, now: float, tracks: Tracks) -> Jump | None:
        """The jump between the host's times `last` and `now`, if there is one.

        A jump ahead is a gap without any step or arrival that is long enough to make robots stale.
        """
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
        """Take a clock step out of the fleet's time, leaving half a period in its place."""
        by_s = jump.after - jump.before - self._period_s / 2
        self._inbox.postdate(jump.after, by_s)
        self._clocks.step_host(by_s)
        cause = f"the clock was set back by {-by_s:.1f} s"
        if not jump.backward:  # For robots that stood still, the two look the same.
            cause = f"the clock was set ahead by {by_s:.1f} s, or the node stalled for that long"
        self._counters.notice(f"{cause}; every pose is kept", f"jump {self._jump_count}")
