"""The `Localizer`'s account of how it is doing."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np

from lbekf_ros.banded.kernels import blas_threads
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.screening import Screen
from lbekf_ros.fleet.intake.sender_clocks import SenderClocks
from lbekf_ros.fleet.intake.traffic import Traffic
from lbekf_ros.fleet.phrases import RELATIVE_ONLY, subjects
from lbekf_ros.fleet.reports import Estimates, Health, Status
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.monitoring.pinning import unpinned_robots
from lbekf_ros.fleet.tracking.reporting import (
    findings,
    learned_values,
    placement_hints,
    pose_reports,
)
from lbekf_ros.fleet.tracking.reporting.alarms import Alarms
from lbekf_ros.fleet.tracking.reporting.overview import concern

_FINDINGS_PERIOD_S = 2.0
_ABSOLUTE_MEMORY_S = 10.0
_AGENTS_CHECKED_PER_S = 200  # for observability, which costs about as much as a step

Value = TypeVar("Value")


class HealthRecord:
    """Call `after_step` after each one. The state, and with it the fleet, may change in between."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self._alarms = traffic, Alarms(traffic)
        self._steps = self._merged = 0
        self._owed = self._step_time = 0.0
        self._announced = -math.inf
        self._unplaced: set[str] = set()
        self._unpinned: tuple[FleetState | None, float, list[str]] = None, -math.inf, []

    def take_over(self, old: "HealthRecord") -> None:
        """Go on counting an earlier fleet file's steps."""
        self._steps, self._merged, self._step_time = old._steps, old._merged, old._step_time

    def after_step(self, state: FleetState, dt: float, began: float) -> None:
        """Count a step of `dt` that `began` by `perf_counter`. Now and then, note new findings."""
        fleet, now = state.fleet, state.now
        self._traffic.settle()
        if abs(now - self._announced) >= max(_FINDINGS_PERIOD_S, 10 / fleet.rate_hz):
            self._announced = now
            for finding in findings.findings(state, now):
                state.counters.notice(finding.text, finding.topic)
            self._announce_unplaced(state, now)
        if self._steps and dt:
            # Periods that passed without a step, beyond what a timer's jitter explains.
            self._owed = max(self._owed + dt * fleet.rate_hz - 1, -0.5)
            merged = max(int(self._owed + 0.25), 0)
            self._merged, self._owed = self._merged + merged, self._owed - merged
        self._steps, took_s = self._steps + 1, time.perf_counter() - began
        self._step_time += max(0.05, 1 / self._steps) * (took_s - self._step_time)

    def _announce_unplaced(self, state: FleetState, now: float) -> None:
        """The reasons change as robots drive, so the log has only each one's first."""
        reasons = placement_hints.unplaced(state, now)
        new = {name: reason for name, reason in reasons.items() if name not in self._unplaced}
        self._unplaced = set(reasons)
        for text in placement_hints.not_placed(new):
            state.counters.notice(text.replace("not placed", "not placed yet", 1))

    def health(
        self,
        state: FleetState,
        estimates: Estimates,
        screen: Screen,
        clocks: SenderClocks,
        now: float,
        robot: str | None,
    ) -> Health:
        """The summary at `now`, when there are these estimates. See `Localizer.health`."""
        fleet, roster, names = state.fleet, state.roster, state.roster.names
        chosen = concern(state, robot)
        others = {names[slot] for slot in np.flatnonzero(~chosen).tolist()}

        def ours(some: Iterable[str]) -> list[str]:
            return [name for name in some if name not in others]

        def of_ours(by_name: Mapping[str, Value]) -> dict[str, Value]:
            return {name: by_name[name] for name in ours(by_name)}

        counts = Counter(estimates.status[chosen[roster.slots.find_all(estimates.ids)]].tolist())
        since = now - max(_ABSOLUTE_MEMORY_S, fleet.timing.stale_after_s)
        relative_only = bool(counts) and state.presence.absolute() < since
        first, second, _ = pose_reports.links(state, now - fleet.timing.stale_after_s, True)
        first, second = (end[chosen[first] | chosen[second]] for end in (first, second))
        found = [finding.text for finding in findings.findings(state, now)]
        found = [text for text in found if not (who := subjects(text, roster)[0]) or ours(who)]
        uncertain = ours(pose_reports.uncertain(fleet, estimates))
        unplaced = of_ours(placement_hints.unplaced(state, now))
        watched = chosen if robot is None else np.arange(len(roster)) == roster.slot(robot)
        alarms = self._alarms.current(state, watched, screen.explained)
        return Health(
            steps=self._steps,
            merged_steps=self._merged,
            step_time_s=self._step_time,
            statistics=state.estimate.filter.statistics,
            agents={status.name.lower(): counts[status] for status in Status},
            received=dict(state.counters.received),
            refused=dict(state.counters.refused),
            suspect_links=sorted({(names[a], names[b]) for a, b in zip(first, second)}),
            suspect_beacons=[
                names[slot] for slot in np.flatnonzero(pose_reports.fixes(state, now)[1] & chosen)
            ],
            clock_offsets=of_ours(clocks.offsets(now)),
            unpinned=ours(self._find_unpinned(state, fleet, now)),
            relative_only=relative_only,
            warnings=[
                *screen.warnings(),
                *found,
                *[RELATIVE_ONLY] * (relative_only and not screen.fixes_are_far),
                *findings.too_uncertain(fleet, uncertain),
                *placement_hints.not_placed(unplaced),
                *(alarm.text for alarm in alarms),
            ],
            findings=found,
            calibration=learned_values.calibration(state),
            noise=learned_values.noise(state),
            ambiguous=of_ours(findings.why_ambiguous(state)),
            uncertain=uncertain,
            reference=estimates.reference,
            unplaced=unplaced,
            alarms=alarms,
            bad_inputs=screen.warnings(),
            left=[names[slot] for slot in np.flatnonzero(self._alarms.left(state)).tolist()],
        )

    def _find_unpinned(self, state: FleetState, fleet: Fleet, now: float) -> list[str]:
        of, then, _ = self._unpinned
        if of is not state or abs(now - then) >= len(state.estimate.slots) / _AGENTS_CHECKED_PER_S:
            since = now - 5 * fleet.timing.stale_after_s  # some links are read seldom
            streams = [
                (k, s.record.slots[s.recent(since)]) for k, s in state.monitor.streams.items()
            ]
            with blas_threads(1):
                free = unpinned_robots(fleet, state.estimate.states(), streams)
            self._unpinned = state, now, [fleet.roster.names[s] for s in np.flatnonzero(free)]
        return list(self._unpinned[2])
