"""`Localizer`: the one pipeline behind both the live node and the replay of a log."""

import math
import time
from collections import Counter
from dataclasses import replace
from numbers import Real

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.banded.kernels import blas_threads
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.checkpoint import Snapshot
from lbekf_ros.fleet.config import Fleet, checked_datum
from lbekf_ros.fleet.geodesy import TangentPlane
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.fleet_time import FleetTime, Verdict
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS, Inbox, Rows
from lbekf_ros.fleet.intake.screening import Screen
from lbekf_ros.fleet.intake.sender_clocks import SenderClocks
from lbekf_ros.fleet.phrases import RELATIVE_ONLY
from lbekf_ros.fleet.readings import KINDS, Readings
from lbekf_ros.fleet.reports import Estimates, Health, Learned, Status
from lbekf_ros.fleet.tracking import resuming
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.monitoring.pinning import unpinned_robots
from lbekf_ros.fleet.tracking.pipeline import Pipeline
from lbekf_ros.fleet.tracking.reporting import (
    findings,
    learned_values,
    placement_hints,
    pose_reports,
)
from lbekf_ros.fleet.tracking.starts import Starts

_FINDINGS_PERIOD_S = 2.0
_ABSOLUTE_MEMORY_S = 10.0
_AGENTS_CHECKED_PER_S = 200  # for observability, which costs about as much as a step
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
        self._counters = Counters()
        self._inbox = Inbox(fleet, self._counters)
        self._clocks = SenderClocks(fleet, self._counters)
        self._fleet_time = FleetTime(fleet, self._inbox, self._clocks, self._counters)
        self._screen = Screen(fleet, self._clocks, self._counters)
        self._starts = Starts(fleet, self._counters)
        self._pipeline = Pipeline(FleetState(fleet, self._starts, self._counters))
        if not fleet.has_velocities and np.isin(fleet.roster.motion, ("free", "inertial")).any():
            self._counters.notice(_RANDOM_WALKS)
        self._steps = self._merged = self.runs = 0
        self._announced = -math.inf
        self._unplaced: set[str] = set()
        self._owed = self._step_time = 0.0
        self._unpinned: tuple[float, list[str]] = (-math.inf, [])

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
        self._inbox.add(readings, _seconds("arrival", arrival))
        if (
            readings.instead_of_poses
            and (slot := self.fleet.roster.slots.find(readings.agent)) >= 0
        ):
            self._state.tracks.prefer_twists(slot)
        if self._inbox.size > (limit := self.fleet.limits.queued_rows):
            self._pipeline.take_motion(self._screened(math.inf, MOTION_KINDS))  # never dropped
            self._inbox.shed(limit * 3 // 4)

    def advance(self, now: float) -> None:
        """Take one step, to time `now`, however many periods that is.

        If time jumps, either way, and odometry carries on across the jump, then only the clock was
        set, and every pose is kept. Otherwise an earlier time restarts, as a looping bag needs.
        Steps wait up to 1.2 s for odometry to show which it is.
        """
        now, began = _seconds("now", now), time.perf_counter()
        verdict = self._fleet_time.review(now, self._state.tracks)
        if verdict is Verdict.WAIT:
            return
        if verdict is Verdict.RESTART:
            self.reset(keep_starts=True)
        rows = self._screened(now, KINDS)
        now, dt = self._fleet_time.step_to(now)
        with blas_threads(1):
            self._pipeline.step(rows, now, dt)
            if abs(now - self._announced) >= max(_FINDINGS_PERIOD_S, 10 / self.fleet.rate_hz):
                self._announced = now
                for finding in findings.findings(self._state, now):
                    self._counters.notice(finding.text, finding.topic)
                self._announce_unplaced(now)
        if self._steps and dt:
            # Periods that passed without a step, beyond what a timer's jitter explains.
            self._owed = max(self._owed + dt * self.fleet.rate_hz - 1, -0.5)
            merged = max(int(self._owed + 0.25), 0)
            self._merged, self._owed = self._merged + merged, self._owed - merged
        self._steps += 1
        self._step_time += max(0.05, 1 / self._steps) * (
            time.perf_counter() - began - self._step_time
        )

    def _announce_unplaced(self, now: float) -> None:
        """The reasons change as robots drive, so the log has only each one's first."""
        reasons = placement_hints.unplaced(self._state, now)
        new = {name: reason for name, reason in reasons.items() if name not in self._unplaced}
        self._unplaced = set(reasons)
        for text in placement_hints.not_placed(new):
            self._counters.notice(text.replace("not placed", "not placed yet", 1))

    def _screened(self, now: float, kinds: tuple[str, ...]) -> dict[str, Rows]:
        return {
            k: self._screen.passed(k, rows) for k, rows in self._inbox.drain(now, kinds).items()
        }

    def estimates(self) -> Estimates:
        """Where every present robot is, as of the last step."""
        return pose_reports.estimates(self._state, self._fleet_time.present, self._clocks)

    def links(self) -> tuple[Ints, Ints, Mask]:
        """The ids at both ends of each link in use, and whether it is suspect."""
        since = self._fleet_time.present - max(0.5, 1.5 / self.fleet.rate_hz)
        first, second, suspect = pose_reports.links(self._state, since)
        return self.fleet.roster.ids[first], self.fleet.roster.ids[second], suspect

    def calibration(self) -> list[Learned]:
        """The calibration values that are being learned, as of the last step."""
        return learned_values.calibration(self._state)

    def static_covariances(self) -> dict[str, Floats]:
        """For each static robot in the fleet's frame, how well it is placed among the others.

        That is the covariance of its position, (d, d), in a map that they themselves define.
        """
        return pose_reports.among_static(self._state)

    def health(self) -> Health:
        """How localization is going. It costs about a step, so ask about once a second."""
        state, names, now = self._state, self.fleet.roster.names, self._fleet_time.present
        estimates = self.estimates()
        counts = Counter(estimates.status.tolist())
        since = now - max(_ABSOLUTE_MEMORY_S, self.fleet.timing.stale_after_s)
        relative_only = bool(counts) and state.presence.absolute() < since
        first, second, _ = pose_reports.links(state, now - self.fleet.timing.stale_after_s, True)
        found = [finding.text for finding in findings.findings(state, now)]
        uncertain = pose_reports.uncertain(self.fleet, estimates)
        unplaced = placement_hints.unplaced(state, now)
        return Health(
            steps=self._steps,
            merged_steps=self._merged,
            step_time_s=self._step_time,
            statistics=state.estimate.filter.statistics,
            agents={status.name.lower(): counts[status] for status in Status},
            received=dict(self._counters.received),
            refused=dict(self._counters.refused),
            suspect_links=sorted({(names[a], names[b]) for a, b in zip(first, second)}),
            suspect_beacons=[
                names[slot] for slot in np.flatnonzero(pose_reports.fixes(state, now)[1])
            ],
            clock_offsets=self._clocks.offsets(now),
            unpinned=self._find_unpinned(now),
            relative_only=relative_only,
            warnings=[
                *self._screen.warnings(),
                *found,
                *[RELATIVE_ONLY] * (relative_only and not self._screen.fixes_are_far),
                *findings.too_uncertain(self.fleet, uncertain),
                *placement_hints.not_placed(unplaced),
            ],
            findings=found,
            calibration=self.calibration(),
            noise=learned_values.noise(state),
            ambiguous=findings.why_ambiguous(state),
            uncertain=uncertain,
            reference=estimates.reference,
            unplaced=unplaced,
        )

    def _find_unpinned(self, now: float) -> list[str]:
        state = self._state
        if abs(now - self._unpinned[0]) >= len(state.estimate.slots) / _AGENTS_CHECKED_PER_S:
            since = now - 5 * self.fleet.timing.stale_after_s  # some links are read seldom
            streams = [
                (k, s.record.slots[s.recent(since)]) for k, s in state.monitor.streams.items()
            ]
            with blas_threads(1):
                free = unpinned_robots(self.fleet, state.estimate.states(), streams)
            self._unpinned = now, [self.fleet.roster.names[slot] for slot in np.flatnonzero(free)]
        return list(self._unpinned[1])

    def notices(self) -> list[str]:
        """The warnings since the last call. Each is given once."""
        return self._counters.notices()

    def refuse(self, cause: str, count: int = 1, notice: str | None = None) -> None:
        """Count input that was dropped before it became a reading."""
        self._counters.refuse(cause, count)
        if notice:
            self._counters.notice(notice)

    def reset(self, keep_starts: bool = False) -> None:
        """Forget every estimate. The datum and the anchors stay, and so may the declared starts."""
        self._starts.rearm(keep_starts)
        self._pipeline = Pipeline(self._new_state())
        self._fleet_time.begin(None)
        self._unpinned = (-math.inf, [])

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

    def _new_state(self) -> FleetState:
        self.runs += 1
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

    def _take_over(self, snapshot: Snapshot) -> None:
        state = self._new_state()
        count = resuming.restore(state, snapshot)
        if count < len(snapshot.names):
            self._counters.notice(
                f"{len(snapshot.names) - count} robots of the checkpoint are not in the fleet file"
            )
        self._starts.disarm(state.estimate.slots, snapshot.time)
        self._pipeline = Pipeline(state)
        self._fleet_time.begin(snapshot.time)


def _seconds(name: str, value: float) -> float:
    if not isinstance(value, (float, Real)) or not abs(value) < 1e12:
        raise LbekfError(f"{name} must be a finite time in seconds, got {value!r}")
    return float(value)
