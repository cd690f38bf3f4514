"""Reads a replay's events off what the `Localizer` reports."""

from collections.abc import Iterator, Sequence

import numpy as np

from lbekf_ros.arrays import Ints, Mask
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.phrases import RELATIVE_ONLY, subjects
from lbekf_ros.fleet.reports import SILENCE, Estimates, Health, Status
from lbekf_ros.fleet.tracking.reporting.activity import Activity
from lbekf_ros.fleet.tracking.reporting.findings import ODOMETRY_FAULTS
from lbekf_ros.offline.story.event_log import Event, EventLog
from lbekf_ros.offline.story.evidence import Evidence
from lbekf_ros.offline.story.finding_log import without_numbers

# The kinds of event, from the likeliest causes to their effects.
KINDS = ("outage", "refused", "finding", "relocation", "link", "state")
OUTAGE, REFUSED, FINDING, RELOCATION, LINK, STATE = KINDS
ABSENT = -1  # in place of a status

_FOREMOST = 14  # events, which are drawn and printed
_STATES = {
    ABSENT: "out of the fleet, after a long silence",
    Status.UNINITIALIZED: "not located",
    Status.AMBIGUOUS: "ambiguous",
    Status.STALE: "stale",
}
_Holding = Iterator[tuple[str, Event]]


def foremost(events: Sequence[Event], duration_s: float) -> list[Event]:
    """The longest of each kind, then the second longest, and so on; in the order of time."""
    ranked = []
    for order, kind in enumerate(KINDS):
        some = [k for k, event in enumerate(events) if event.kind == kind]
        some.sort(key=lambda k: -events[k].lasted_s(duration_s))
        ranked += [(rank, order, k) for rank, k in enumerate(some)]
    return [events[k] for k in sorted(k for *_, k in sorted(ranked)[:_FOREMOST])]


class Narrator:
    """Times are in seconds from the first step. Arrays are by slot."""

    def __init__(self, fleet: Fleet, evidence: Evidence) -> None:
        self.log, self._evidence = EventLog(), evidence
        self._fleet, self._names, count = fleet, fleet.roster.names, fleet.roster.robot_count
        self._needs_heading = np.isin(fleet.roster.motion[:count], ("odometry", "inertial"))
        self._needs_heading &= YAW in MODELS[fleet.model]
        self._heard, self._was_located, self._was_oriented = np.zeros((3, count), dtype=bool)
        self._places = np.full((count, 3), np.nan)  # where each was last located
        self._reference: str | None = None

    def add_step(self, now: float, slots: Ints, estimates: Estimates, activity: Activity) -> None:
        """Note changes of state and relocations. `slots` are those of the estimates."""
        self.log.update("states", now, self._states(now, slots, estimates, activity))
        if estimates.reference != self._reference:  # Distances between two frames mean nothing.
            self._reference, self._places[:] = estimates.reference, np.nan
        slots, places = slots[estimates.located], estimates.poses[estimates.located, :3]
        if activity.placed:
            moved = np.linalg.norm(places - self._places[slots], axis=1)
            for slot, far in zip(slots.tolist(), moved.tolist()):
                if slot in activity.placed and np.isfinite(far):
                    text = f"placed {far:.1f} m from its last pose: {activity.placed[slot]}"
                    self.log.add(Event(now, now, RELOCATION, (self._names[slot],), text))
        self._places[slots] = places

    def add_health(self, now: float, health: Health) -> None:
        """Note the alarms, the findings and the other warnings."""
        self.log.update("alarms", now, list(self._alarms(now, health)))
        self.log.update("findings", now, list(self._findings(now, health)))
        self.log.update("warnings", now, self._warnings(now, health))

    def add_gap(self, start_s: float, end_s: float) -> None:
        """Note a time for which the log has nothing at all."""
        self.log.add(Event(start_s, end_s, OUTAGE, (), "the log has no readings"))

    def _states(
        self, now: float, slots: Ints, estimates: Estimates, activity: Activity
    ) -> _Holding:
        status = np.where(self._heard, ABSENT, Status.TRACKING)
        status[slots], self._heard[slots] = estimates.status, True
        headless = estimates.located & ~estimates.oriented & self._needs_heading[slots]
        self._was_located[slots[estimates.located]] = True
        self._was_oriented[slots[estimates.located & ~headless]] = True

        def holds(slot: int, text: str, has_started: Mask) -> Event:
            is_early = not (has_started[slot] or status[slot] == ABSENT)
            return Event(now, None, STATE, (self._names[slot],), "starting up, " * is_early + text)

        for slot in np.flatnonzero(status != Status.TRACKING).tolist():
            text = _STATES[status[slot]]
            if reason := activity.ambiguous.get(slot):
                text += f": {reason}"
            yield "status", holds(slot, text, self._was_located)
        for slot in slots[headless].tolist():
            yield "heading", holds(slot, "heading not known", self._was_oriented)
        if estimates.own_frame:
            text = f"poses are in the fleet's own frame, from {estimates.reference}'s odometry"
            yield "frame", Event(now, None, STATE, (), text)

    def _alarms(self, now: float, health: Health) -> _Holding:
        silent = set()
        for alarm in health.alarms:
            for name in alarm.names or ("",):
                began_s, shown_s = alarm.ago_s[name]
                kind = REFUSED if alarm.is_refusal else OUTAGE
                start_s, end_s = max(now - began_s, 0.0), now - shown_s if shown_s else None
                names = (name,) if name else ()
                yield alarm.topic, Event(start_s, end_s, kind, names, alarm.fault, alarm.remedy)
                if alarm.topic == SILENCE:
                    silent.add(names)
        # A robot's silence hides the earlier faults of its inputs, and does not end them.
        for topic, event in self.log.holding("alarms"):
            if topic != SILENCE and event.names in silent:
                yield topic, event

    def _findings(self, now: float, health: Health) -> _Holding:
        """Findings and suspect links, dated by the readings that led to them."""
        roster, evidence = self._fleet.roster, self._evidence
        told = {(topic, one.names): one for topic, one in self.log.holding("findings")}
        found = [subjects(text, roster) for text in health.findings]
        still = {(without_numbers(text), tuple(names)) for names, text in found}
        replaced = {key[1]: event for key, event in told.items() if key not in still}
        for names, text in found:
            slots, topic = roster.slots.find_all(names), without_numbers(text)
            event = Event(evidence.onset(slots), None, FINDING, tuple(names), text)
            event.onset_known = event.start_s < now
            if text.startswith(ODOMETRY_FAULTS):  # Its wording changes with the robot's speed.
                topic = "odometry"
                event.text = told.get((topic, event.names), event).text
                event.end_s = float(evidence.corrected_at[slots[0]])
            elif event.names in replaced and names and roster.is_station[slots].all():
                old = replaced[event.names]  # The same fault, better understood.
                event.start_s, event.onset_known = old.start_s, old.onset_known
            yield topic, event

    def _warnings(self, now: float, health: Health) -> _Holding:
        def holds(kind: str, names: list[str], text: str, start_s: float) -> tuple[str, Event]:
            return without_numbers(text), Event(start_s, None, kind, tuple(names), text)

        roster = self._fleet.roster
        yield from (holds(REFUSED, [], text, now) for text in health.bad_inputs)
        for pair in health.suspect_links:
            name, peer = sorted(pair, key=roster.slots.find)
            text = f"the link to {peer} disagrees with the estimate"
            yield holds(LINK, [name], text, self._evidence.onset(roster.slots.find_all(pair)))
        text = f"position uncertain by more than {self._fleet.filter.warn_sigma_m:g} m"
        yield from (holds(STATE, [name], text, now) for name in health.uncertain)
        if RELATIVE_ONLY in health.warnings:
            yield holds(STATE, [], RELATIVE_ONLY, now)
