"""`Localizer`: the one pipeline behind both the live node and the replay of a log."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.banded.kernels import blas_threads
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.checkpoint import Snapshot
from lbekf_ros.fleet.config import Fleet, checked_datum
from lbekf_ros.fleet.geodesy import TangentPlane
from lbekf_ros.fleet.health import HealthRecord
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.fleet_time import FleetTime, Verdict
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS, Inbox, Rows
from lbekf_ros.fleet.intake.screening import Screen
from lbekf_ros.fleet.intake.sender_clocks import SenderClocks
from lbekf_ros.fleet.intake.traffic import Traffic
from lbekf_ros.fleet.reading_frames import ReadingFrames
from lbekf_ros.fleet.readings import KINDS, Readings
from lbekf_ros.fleet.reloading import still_true
from lbekf_ros.fleet.reports import Estimates, Health, Learned, Overview
from lbekf_ros.fleet.tracking import resuming
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.pipeline import Pipeline
from lbekf_ros.fleet.tracking.reporting import (
    learned_values,
    overview,
    pose_reports,
)
from lbekf_ros.fleet.tracking.reporting.activity import Activity, activity
from lbekf_ros.fleet.tracking.starts import Starts

_RANDOM_WALKS = (
    "more robots lack odometry than `filter.max_velocities`; they are taken for random walks, "
    "and no IMU is used"
)


class Localizer:
    """Stamped readings from named robots in; estimates and health out.

    It has no clock or thread of its own: call `add` as readings arrive, and `advance` at the
    fleet's rate, with times in seconds on one clock.

    Attributes:
        runs: how often the estimate has been started anew, resumed or moved to another datum.

    Example:
        localizer = Localizer(load_fleet("fleet.yaml"))
        localizer.add(Readings("range", t, "rover1", {"range": 4.2}, peer="rover2"), arrival=t)
        localizer.advance(t)
        print(localizer.estimates().poses)
    """

    def __init__(self, fleet: Fleet) -> None:
        if not isinstance(fleet, Fleet):
            raise LbekfError("fleet must be a Fleet, as load_fleet returns")
        self.fleet = fleet
        self._traffic = Traffic(fleet)
        self._counters = Counters(self._traffic)
        self._inbox = Inbox(fleet, self._counters)
        self._clocks = SenderClocks(fleet, self._counters)
        self._fleet_time = FleetTime(fleet, self._inbox, self._clocks, self._counters)
        self._screen = Screen(fleet, self._clocks, self._counters, self._traffic)
        self._starts = Starts(fleet, self._counters)
        self._pipeline = Pipeline(FleetState(fleet, self._starts, self._counters))
        if not fleet.has_velocities and np.isin(fleet.roster.motion, ("free", "inertial")).any():
            self._counters.notice(_RANDOM_WALKS)
        self._record, self.runs = HealthRecord(self._traffic), 0
        self._frames = ReadingFrames(fleet, self._counters)

    @property
    def _state(self) -> FleetState:
        return self._pipeline.state

    @property
    def plane(self) -> TangentPlane | None:
        """The map's place on the Earth, once there is a datum."""
        return self._screen.plane

    def add(self, readings: Readings, arrival: float) -> None:
        """Queue readings that came in at time `arrival`. Bad values are counted, not raised."""
        if not isinstance(readings, Readings):
            raise LbekfError(f"readings must be Readings, got {type(readings).__name__}")
        arrival = _seconds("arrival", arrival)
        for one in self._frames.review(readings, self._pipeline, self._take_queued_motion):
            self._inbox.add(one, arrival)
        if (
            readings.instead_of_poses
            and (slot := self.fleet.roster.slots.find(readings.agent)) >= 0
        ):
            self._state.tracks.prefer_twists(slot)
        if self._inbox.size > (limit := self.fleet.limits.queued_rows):
            self._take_queued_motion()  # never dropped
            self._inbox.shed(limit * 3 // 4)

    def _take_queued_motion(self) -> None:
        self._pipeline.take_motion(self._screened(math.inf, MOTION_KINDS))

    def advance(self, now: float) -> None:
        """Take one step, to time `now`, however many periods that is.

        If time jumps, either way, and odometry carries on across the jump, then only the clock was
        set, and every pose is kept. Otherwise an earlier time restarts, as a looping bag needs.
        Steps wait up to 1.2 s for odometry to show which it is.
        """
        now, began = _seconds("now", now), time.perf_counter()
        self._traffic.advance(now)
        self._pipeline.judged = None
        verdict = self._fleet_time.review(now, self._state.tracks)
        if verdict is Verdict.WAIT:
            return
        if verdict is Verdict.RESTART:
            self.reset(keep_starts=True)
        rows = self._screened(now, KINDS)
        now, dt = self._fleet_time.step_to(now)
        with blas_threads(1):
            self._pipeline.step(rows, now, dt)
            self._record.after_step(self._state, dt, began)

    def _screened(self, now: float, kinds: tuple[str, ...]) -> dict[str, Rows]:
        return {
            k: self._screen.passed(k, rows) for k, rows in self._inbox.drain(now, kinds).items()
        }

    def estimates(self) -> Estimates:
        """Where every present robot is, as of the last step."""
        return self.report()[1].estimates

    def report(self) -> tuple[Pipeline, pose_reports.Report]:
        """For the `Smoother`: the estimates, and all that lies behind them. It is not public."""
        now = self._fleet_time.present
        return self._pipeline, pose_reports.report(self._state, now, self._clocks)

    def links(self) -> tuple[Ints, Ints, Mask]:
        """The ids at both ends of each link in use, and whether it is suspect."""
        since = self._fleet_time.present - max(0.5, 1.5 / self.fleet.rate_hz)
        first, second, suspect = pose_reports.links(self._state, since)
        return self.fleet.roster.ids[first], self.fleet.roster.ids[second], suspect

    def activity(self) -> Activity:
        """What the last step took in, how those readings fitted, and whom it placed anew."""
        return activity(self._state, self._traffic, self._pipeline.judged)

    def calibration(self) -> list[Learned]:
        """The calibration values that are being learned, as of the last step."""
        return learned_values.calibration(self._state)

    def static_covariances(self) -> dict[str, Floats]:
        """For each static robot in the fleet's frame, how well it is placed among the others.

        That is the covariance of its position, (d, d), in a map that they themselves define.
        """
        return pose_reports.among_static(self._state)

    def health(self, robot: str | None = None) -> Health:
        """How localization is going. It costs about a step, so ask about once a second.

        With a `robot`, the lists and warnings are only about that one and the anchors it hears.
        """
        now, estimates = self._fleet_time.present, self.estimates()
        return self._record.health(self._state, estimates, self._screen, self._clocks, now, robot)

    def overview(self, health: Health, robot: str | None = None) -> Overview:
        """A row for each robot and anchor, given what `health(robot)` has just returned."""
        return overview.overview(self._state, self._traffic, self.estimates(), health, robot)

    def notices(self) -> list[str]:
        """The warnings since the last call. Each is given once."""
        return self._counters.notices()

    def refuse(self, cause: str, count: int = 1, notice: str | None = None) -> None:
        """Count input that was dropped before it became a reading."""
        self._counters.refuse(cause, count)
        if notice:
            self._counters.notice(notice)

    def keep(self, robots: Sequence[str], seconds: float) -> None:
        """Until a reset or a reload, these robots may be silent for so long without leaving."""
        slots, limits = self.fleet.roster.slots.find_all(robots), self._state.presence.leave_after_s
        limits[slots[slots >= 0]] = np.maximum(limits[slots[slots >= 0]], seconds)

    def awaits_motion(self, robot: str) -> bool:
        """Whether a robot should be sending odometry or IMU samples, and none have come lately."""
        state, now, slot = self._state, self._fleet_time.present, self.fleet.roster.slot(robot)
        is_sending = state.tracks.live(now) | state.velocities.samples.live(now)
        return self.fleet.roster.motion[slot] in ("odometry", "inertial") and not is_sending[slot]

    def reset(self, keep_starts: bool = False) -> None:
        """Forget every estimate. The datum and the anchors stay, and so may the declared starts."""
        self._starts.rearm(keep_starts)
        self._go_on_with(self._new_state())
        self._fleet_time.begin(None)
        self.runs += 1

    def set_datum(self, latitude_deg: float, longitude_deg: float, altitude_m: float = 0.0) -> None:
        """Say where on Earth the map's origin is.

        Robots that GPS alone has placed stay where they are on Earth, and so move in the map.
        Where anchors or map positions define the map, or no fix has been used, every pose stays.
        """
        plane = TangentPlane(checked_datum(latitude_deg, longitude_deg, altitude_m))
        roster, snapshot = self.fleet.roster, self.snapshot()
        surveyed = (roster.is_anchor | roster.is_rough).any() or self._counters.received["position"]
        if self.plane and self._screen.has_fixes and not (surveyed or snapshot.reference):
            self._take_over(resuming.moved_to(snapshot, self.plane, plane))
        self._screen.plane = plane

    def _go_on_with(self, state: FleetState) -> None:
        before, self._pipeline = self._pipeline, Pipeline(state)
        self._keep_mounts(before)

    def _keep_mounts(self, before: Pipeline) -> None:
        self._pipeline.manager.apply(self._pipeline.mounts.take_over(before.mounts))

    def _new_state(self) -> FleetState:
        return FleetState(self.fleet, self._starts, self._counters, self._state.estimate.anchors)

    def snapshot(self) -> Snapshot:
        """What `resume` needs, as of the last step."""
        datum = self.plane.datum if self.plane else None
        taken = resuming.take_snapshot(self._state, datum, self._fleet_time.time or 0.0)
        offset = self._clocks.host_offset
        return replace(taken, time=taken.time + offset, stamps=taken.stamps + offset)

    def resume(self, snapshot: Snapshot | None) -> None:
        """Go on from a snapshot, if any. An unsuitable one is an error, and changes nothing."""
        if snapshot is None:
            return
        datum = resuming.saved_datum(snapshot)
        if datum and self.fleet.datum and datum != self.fleet.datum:
            raise LbekfError("the checkpoint was made with another datum than the fleet file's")
        self._take_over(snapshot)
        if datum:
            self._screen.plane = TangentPlane(datum)

    def adopt(self, snapshot: Snapshot) -> None:
        """As `resume`, with poses of the present run: its clocks and its odom frames go on."""
        offset, old = self._clocks.host_offset, self._state
        self._restore(
            replace(snapshot, time=snapshot.time - offset, stamps=snapshot.stamps - offset)
        )
        self._state.velocities.imus.odometry[:] = old.velocities.imus.odometry

    def reload(self, fleet: Fleet) -> None:
        """Go on with another fleet file, right after a step.

        Robots, anchors and radios are known by name. Those that stay keep their poses, and their
        calibration unless it is declared anew. An unsuitable file is an error, and changes nothing.
        """
        new, old = Localizer(fleet), self._state
        if fleet.model != self.fleet.model:
            raise LbekfError("`model` cannot change without a restart")
        if self.plane and fleet.datum not in (None, self.fleet.datum, self.plane.datum):
            raise LbekfError("`datum` cannot change without a restart; set the parameter `datum`")
        ours, theirs = fleet.roster.shared_with(self.fleet.roster)
        given = np.isnan(fleet.roster.start[ours, 0]) & np.isnan(old.roster.start[theirs, 0])
        new._state.estimate.anchors[ours[given]] = old.estimate.anchors[theirs[given]]
        if self._fleet_time.time is not None:
            new._take_over(still_true(self.snapshot(), self.estimates(), self.fleet, fleet))
        new._state.velocities.imus.odometry[ours] = old.velocities.imus.odometry[theirs]
        new._keep_mounts(self._pipeline)
        new._starts.take_over(self._starts)
        new._clocks.take_over(self._clocks)
        new._counters.take_over(self._counters)
        new._record.take_over(self._record)
        new._screen.plane, new.runs = self.plane or new.plane, self.runs
        new._screen.has_fixes = self._screen.has_fixes
        vars(self).update(vars(new))

    def _take_over(self, snapshot: Snapshot) -> None:
        self._restore(snapshot)
        self._fleet_time.begin(snapshot.time)
        self.runs += 1

    def _restore(self, snapshot: Snapshot) -> None:
        state = self._new_state()
        count = resuming.restore(state, snapshot)
        if count < len(snapshot.names):
            self._counters.notice(
                f"{len(snapshot.names) - count} robots of the checkpoint are not in the fleet file"
            )
        self._starts.disarm(state.estimate.slots, snapshot.time)
        self._go_on_with(state)


def _seconds(name: str, value: float) -> float:
    if not isinstance(value, (float, Real)) or not abs(value) < 1e12:
        raise LbekfError(f"{name} must be a finite time in seconds, got {value!r}")
    return float(value)
