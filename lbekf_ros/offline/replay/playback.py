"""A recorded log through the `Localizer`, step by step, for `replay` and `calibrate`."""

import contextlib
import logging
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

from tqdm import tqdm

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.traffic import SHORTEST_SILENCE_S
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.readings import STANDING_KINDS, Readings
from lbekf_ros.fleet.reports import Health, Learned
from lbekf_ros.messages.stuck_drivers import REPEATED
from lbekf_ros.offline.logs.reading_streams import Observer, tick
from lbekf_ros.offline.logs.recording import Logs, Recording
from lbekf_ros.offline.story.finding_log import FindingLog

_LOGGER = logging.getLogger(__name__)
_IDLE_STEPS = 100  # taken in a gap of the log, before the clock skips to the next reading
_SETTLING_STEPS = 10  # taken after a log without times, for the estimate to converge
# `Localizer.health` costs about as much as a step, so calls to it are at least this far apart.
_POLL_S, _POLL_STEPS = 1.0, 2
_MOST_NOTICES = 1000


class Playback:
    """Runs the log, and remembers what the localizer said along the way.

    Attributes:
        notices: the warnings that were logged.
        learned: the last of each calibration value, by quantity and owner. It outlasts a robot
            that leaves before the log ends.
        unread: how many readings the log's reader dropped.
        health: after the last step, if it was asked for then.
        gaps: times between which the log has no readings, and steps were skipped. They are those
            since the step before the last.
    """

    def __init__(self, fleet: Fleet, log: Logs, bar: tqdm, cold: bool) -> None:
        self.localizer = Localizer(fleet)
        self.findings = FindingLog()
        self.health: Health | None = None
        self.gaps: list[tuple[float, float]] = []
        self._alarmed: set[tuple[str, str]] = set()  # each fault and name that has been logged
        self.notices: list[str] = []
        self.learned: dict[tuple[str, str], Learned] = {}
        self.unread = 0
        self.recording = Recording(fleet, log, Observer(bar, self._refuse), cold)

    def steps(self, observe: Callable[[Readings, float], None] | None = None) -> Iterator[float]:
        """Take each step, and yield its time. `observe` gets all readings, with their arrival."""
        polled = -math.inf
        period = max(_POLL_S, _POLL_STEPS / self.localizer.fleet.rate_hz)
        for now in self._feed(observe):
            self.localizer.advance(now)
            self.health = None
            if abs(now - polled) >= period - 1e-3:
                polled, self.health = now, self._poll()
            self.warn()
            yield now
            self.gaps.clear()

    def finish(self) -> Health:
        """The health after the last step."""
        health = self._poll()
        self.warn()
        if not health.steps:
            raise LbekfError(f"{self.recording.name} holds no readings")
        return health

    def warn(self) -> None:
        """Log the localizer's new warnings."""
        for notice in self.localizer.notices():
            _LOGGER.warning("%s", notice)
            if len(self.notices) < _MOST_NOTICES:
                self.notices.append(notice)

    def _refuse(self, cause: str, count: int, notice: str | None) -> None:
        if cause != REPEATED:
            self.unread += count
        self.localizer.refuse(cause, count, notice)

    def _poll(self) -> Health:
        health = self.localizer.health()
        self.findings.add(health.findings)
        self.learned |= {(one.quantity, one.of): one for one in health.calibration}
        for alarm in health.alarms:
            new = [
                name for name in alarm.names or ("",) if (alarm.fault, name) not in self._alarmed
            ]
            self._alarmed.update((alarm.fault, name) for name in new)
            if new:
                _LOGGER.warning("%s", replace(alarm, names=tuple(filter(None, new))).text)
        return health

    def _feed(self, observe: Callable[[Readings, float], None] | None) -> Iterator[float]:
        """Feed the readings to the localizer, and yield the time of each step as it falls due.

        The truth reaches only `observe`, and does not move the clock.
        """
        step, rate = None, self.localizer.fleet.rate_hz
        for arrival, readings in self.recording:
            if readings.kind not in ("truth", *STANDING_KINDS):
                due = tick(arrival, rate)
                step = due if step is None else step
                yield from (number / rate for number in range(step, min(due, step + _IDLE_STEPS)))
                if due - step > max(_IDLE_STEPS, SHORTEST_SILENCE_S * rate):
                    self.gaps.append((step / rate, due / rate))
                step = max(step, due)
            if observe is not None:
                observe(readings, arrival)
            if readings.kind != "truth":
                self.localizer.add(readings, arrival)
        if step is not None:
            settling = 0 if self.recording.timed else _SETTLING_STEPS
            yield from (number / rate for number in range(step, step + settling + 1))


@contextlib.contextmanager
def playing(fleet: Fleet, log: Logs, title: str, cold: bool = False) -> Iterator[Playback]:
    """A playback with a progress bar. Its warnings go to `logging`, even if the block fails."""
    with contextlib.ExitStack() as stack:
        bar = stack.enter_context(tqdm(desc=title, unit="", unit_scale=True, disable=None))
        if not bar.disable:
            stack.enter_context(_logging_above(bar))
        playback = Playback(fleet, log, bar, cold)
        stack.callback(playback.warn)
        yield playback


@contextlib.contextmanager
def _logging_above(bar: tqdm) -> Iterator[None]:
    """Keep warnings from breaking up the bar. tqdm has this built in only from 4.60."""
    stream: Any = SimpleNamespace(write=partial(bar.write, file=sys.stderr, end=""))
    with contextlib.ExitStack() as stack:
        for handler in logging.getLogger().handlers:
            if isinstance(handler, logging.StreamHandler) and handler.stream is sys.stderr:
                stack.callback(handler.setStream, handler.setStream(stream))
        yield


def nobody_tracked(health: Health) -> str:
    """The error message for a log that located no robot, with the likeliest reason."""
    causes = ", ".join(f"{cause} ({count})" for cause, count in health.refused.items())
    reasons = health.unplaced | health.ambiguous
    why = ""
    if reasons:
        name, reason = next(iter(reasons.items()))
        why = f"; {name}: {reason}"
    elif health.agents.get("uninitialized"):
        why = "; those that were heard have no start, and too few measurements to be found by"
    return f"no robot was tracked; readings refused: {causes or 'none'}{why}"
