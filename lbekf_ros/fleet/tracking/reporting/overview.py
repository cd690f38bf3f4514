"""A row for each robot and anchor: how it is doing, and what to do about it."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.intake.traffic import Traffic
from lbekf_ros.fleet.phrases import subjects
from lbekf_ros.fleet.reports import SILENCE, Estimates, Health, Overview, Status
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.reporting import pose_reports

_STATES = np.array([status.name.lower() for status in Status], dtype=object)
_BY_STATE = {
    "unheard": "not heard yet",
    "uninitialized": "not located yet; it needs ranges to three placed peers, a fix or a start",
    "stale": "no usable reading lately; check its sensors and its network link",
}


def concern(state: FleetState, robot: str | None) -> Mask:
    """By slot, whom a node speaks for: all; or one robot, and what has lately been linked to it.

    A peer with odometry or an IMU is left to a node of its own.
    """
    roster = state.roster
    if robot is None:
        return np.ones(len(roster), dtype=bool)
    slot, chosen = roster.slot(robot), np.zeros(len(roster), dtype=bool)
    first, second, _ = pose_reports.links(state, state.now - state.fleet.timing.leave_after_s)
    chosen[second[first == slot]] = chosen[first[second == slot]] = True
    chosen &= ~np.isin(roster.motion, ("odometry", "inertial"))
    chosen[slot] = True
    return chosen


def overview(
    state: FleetState, traffic: Traffic, estimates: Estimates, health: Health, robot: str | None
) -> Overview:
    """The rows of all that `health` is about. An optional robot has one only while it is there."""
    roster, heard = state.roster, traffic.heard[:-1]
    present = roster.slots.find_all(estimates.ids)
    states = np.full(len(roster), "unheard", dtype=object)
    states[np.isfinite(heard)] = "uninitialized"
    states[present] = _STATES[estimates.status]
    states[roster.is_anchor] = "idle"
    states[roster.is_anchor & (traffic.now - heard <= traffic.patience_s)] = "in use"
    sigmas = np.full(len(roster), np.nan)
    sigmas[present[estimates.located]] = pose_reports.sigmas(estimates)

    shown = ~roster.optional | roster.is_station
    shown[present] = True
    shown &= concern(state, robot)
    advice: dict[str, list[str]] = defaultdict(list)
    for alarm in health.alarms:
        slots = roster.slots.find_all(alarm.names)
        shown[slots] = True
        if alarm.topic == SILENCE:
            states[slots] = np.where(np.isfinite(heard[slots]), "silent", "unheard")
        for name in alarm.names:
            advice[name].append(f"{alarm.fault}; {alarm.remedy}")
    for slot in np.flatnonzero(shown & np.isin(states, list(_BY_STATE))).tolist():
        if (name := roster.names[slot]) not in advice and name not in health.unplaced:
            advice[name].append(_BY_STATE[states[slot]])
    for name, text in _advice(state, health):
        advice[name].append(text)

    # A robot's peers may hear it long after its own messages have stopped.
    heard = np.where(traffic.silent()[1][:-1], traffic.sent[:-1], heard)
    slots = np.flatnonzero(shown)
    links, suspect_links = _peer_counts(state)
    return Overview(
        names=[roster.names[slot] for slot in slots.tolist()],
        is_anchor=roster.is_station[slots],
        states=states[slots].tolist(),
        sigma_m=sigmas[slots],
        heard_s=_age(traffic, heard[slots]),
        rates_hz={kind: flow.rates_hz(traffic.now)[slots] for kind, flow in traffic.flows.items()},
        links=links[slots],
        suspect_links=suspect_links[slots],
        advice=dict(advice),
    )


def _advice(state: FleetState, health: Health) -> Iterator[tuple[str, str]]:
    """What `health` says of single robots and anchors, beside its alarms."""
    yield from ((name, f"not placed: {why}") for name, why in health.unplaced.items())
    yield from (pair for pair in health.ambiguous.items() if pair[0] not in health.unplaced)
    for text in health.findings:
        names, rest = subjects(text, state.roster)
        yield from ((name, rest) for name in names)
    for name, seconds in health.clock_offsets.items():
        yield name, f"its stamps are off by {seconds:+.1f} s; synchronize its clock"
    limit = state.fleet.filter.warn_sigma_m
    for name in health.uncertain:
        yield name, f"uncertain by more than {limit:g} m; it needs more ranges or a fix"
    if not health.relative_only:
        for name in health.unpinned:
            yield name, "its readings leave it free to move; it needs another peer or a fix"


def _age(traffic: Traffic, heard: Floats) -> Floats:
    return np.where(np.isfinite(heard), traffic.now - heard, np.nan)


def _peer_counts(state: FleetState) -> tuple[Ints, Ints]:
    """By slot, with how many others it has links in use, and with how many a suspect one."""
    count = len(state.roster)
    first, second, suspect = pose_reports.links(state, state.now - state.fleet.timing.stale_after_s)
    pairs = np.minimum(first, second) * count + np.maximum(first, second)
    every, suspects = (
        np.bincount(np.concatenate(np.divmod(np.unique(some), count)), minlength=count)
        for some in (pairs, pairs[suspect])
    )
    return every, suspects
