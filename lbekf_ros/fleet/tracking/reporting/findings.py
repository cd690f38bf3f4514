"""What is wrong with the sensors, in words that lead to the fix."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.calibration_section import DEFAULTS
from lbekf_ros.fleet.kinds import AXIS_KINDS, QUANTITIES
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.reports import Learned, Status
from lbekf_ros.fleet.sensors.quantities import Quantity
from lbekf_ros.fleet.tracking.calibration import OF_RANGES
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.monitoring.reference_votes import Vote
from lbekf_ros.fleet.tracking.reporting import learned_values, pose_reports
from lbekf_ros.fleet.tracking.reporting.placement_hints import MOST_EXAMINED, obstacle
from lbekf_ros.fleet.tracking.states import State

_SURE = 5.0  # sigmas from the declared value, before a learned one is named
_MOVED_M = 0.3
_NOISY = 2.0  # times the declared sigma
_MOST_OF_A_KIND = 20


@dataclass(frozen=True)
class Finding:
    """One fault. The log has one line for each `topic`, which changes only if the size does."""

    text: str
    topic: str | None = None


def findings(state: FleetState, now: float) -> list[Finding]:
    """The faults that the sensors show now."""
    if vote := state.voting.contest:  # all else is judged against an estimate that is in doubt
        text = f"{_sides(state, vote)}: check the anchors' positions and ids"
        return [Finding(text, f"contest {sorted({*vote.against, *vote.agreeing})}")]
    named = [value for value in learned_values.calibration(state) if _is_fault(state, value)]
    named.sort(
        key=lambda v: (bool(v.of), -abs(v.value - v.declared) / QUANTITIES[v.quantity].material)
    )
    found = [
        Finding(_in_words(v), f"{v.quantity} {v.of} {_size(v.value - v.declared)}")
        for v in named[:_MOST_OF_A_KIND]
    ]
    return [
        *_references(state, now),
        *found,
        *_noise(state, now),
        *_odometry(state),
        *_own(state, now),
    ]


def _is_fault(state: FleetState, value: Learned) -> bool:
    size = abs(value.value - value.declared)
    if size <= max(QUANTITIES.get(value.quantity, Quantity()).material, _SURE * value.sigma):
        return False
    if value.quantity in OF_RANGES:
        return True
    # Where odometry is noisier than declared, its first steps were trusted too much.
    slots = [state.roster.slots.find(value.of)] if value.of else state.estimate.slots
    factor = np.median(state.monitor.usual_factor[slots].max(axis=1)) if len(slots) else 1.0
    return bool(size > _SURE * value.sigma * min(factor, 16.0) ** 0.25)


def _size(amount: float) -> int:
    return round(math.log(abs(amount), 1.5))


def _in_words(value: Learned) -> str:
    words = QUANTITIES[value.quantity].words(value.value - (DEFAULTS[value.quantity][0] or 0.0))
    return f"{value.of}: {words}" if value.of else words


def _references(state: FleetState, now: float) -> Iterator[Finding]:
    """Anchors and beacons that disagree with the rest."""
    roster = state.roster
    shifts, errors = state.calibration.anchor_errors()
    moved = np.hypot(*errors.T) > _MOVED_M
    for slot in np.flatnonzero(moved)[:_MOST_OF_A_KIND]:
        (x, y), far = state.estimate.anchors[slot, :2] + shifts[slot], np.hypot(*errors[slot])
        text = (
            f"{roster.names[slot]}: it stands {far:.1f} m off its position, at [{x:.2f}, {y:.2f}]"
        )
        yield Finding(text, f"anchor {slot} {_size(far)}")
    for vote in state.voting.votes:
        for slot in vote.against[(roster.is_anchor & ~moved)[vote.against]][:_MOST_OF_A_KIND]:
            if state.diagnosis.sources[slot] > 1:  # one link alone is named as a link
                yield Finding(f"{roster.names[slot]}: its readings disagree; has it been moved?")
    for slot in np.flatnonzero(pose_reports.fixes(state, now)[1])[:_MOST_OF_A_KIND]:
        yield Finding(f"{roster.names[slot]}: its fixes disagree with the ranges")


def _sides(state: FleetState, vote: Vote) -> str:
    against, agreeing = (_names(state, slots) for slots in (vote.against, vote.agreeing))
    return f"{against} disagree{'s' * (len(vote.against) == 1)} with {agreeing or 'the estimate'}"


def _names(state: FleetState, slots: Iterable[int]) -> str:
    return listed(state.roster.names[slot] for slot in slots)


def _noise(state: FleetState, now: float) -> Iterator[Finding]:
    for kind, streams in state.monitor.streams.items():
        declared, plural, unit = streams.sensor.noise, streams.sensor.plural, streams.sensor.unit
        sigma, bias = streams.white**0.5, streams.bias**0.5
        if sigma > _NOISY * declared.sigma:
            text = f"{plural} have noise of {sigma:.2g} {unit}; {declared.sigma:g} is declared"
            yield Finding(text, f"{kind} sigma {_size(sigma)}")
        if bias > _NOISY * math.hypot(declared.sigma, streams.first_bias**0.5):
            text = f"{plural} have lasting errors of {bias:.2g} {unit}"
            yield Finding(text, f"{kind} bias {_size(bias)}")
        record = streams.record
        usual = max(sigma, declared.sigma)
        noisy = streams.current(now) & (record.white > (1.5 * _NOISY * usual) ** 2)
        for row in np.flatnonzero(noisy & (record.readings > 30))[:_MOST_OF_A_KIND]:
            whose = _names(state, dict.fromkeys(record.slots[row]))
            text = f"{whose}: {plural} have noise of {record.white[row] ** 0.5:.2g} {unit}"
            yield Finding(text, f"{kind} sigma {whose}")


def _odometry(state: FleetState) -> Iterator[Finding]:
    slots = np.flatnonzero(state.monitor.slipping & state.table.in_filter)[:_MOST_OF_A_KIND]
    for slot, moving in zip(slots, state.tracks.in_motion(slots).max(axis=1)):
        fault = (
            "its odometry does not match its motion; are its wheels slipping?"
            if moving
            else "it moves while its odometry stands still; is it being carried?"
        )
        yield Finding(f"{state.roster.names[slot]}: {fault}")


def _own(state: FleetState, now: float) -> Iterator[Finding]:
    """A robot's own receiver and compass."""
    names, since = state.roster.names, now - state.fleet.timing.stale_after_s
    for repeats in state.frozen_fixes.values():
        for slot in np.flatnonzero(repeats.frozen_at >= since)[:_MOST_OF_A_KIND]:
            yield Finding(f"{names[slot]}: its receiver repeats one fix while it drives on")
    for kind in AXIS_KINDS:
        streams = state.monitor.streams[kind]
        for slot in streams.record.slots[streams.recent(since) & streams.record.biased, 0]:
            yield Finding(f"{names[slot]}: its {kind} input disagrees with the estimate")


def why_ambiguous(state: FleetState) -> dict[str, str]:
    """By robot, the reason of the transition that made it so, and what bears on that."""
    table, vote, reasons = state.table, state.voting.contest, dict[str, str]()
    present = np.flatnonzero(table.present)
    for slot in present[table.status(present) == Status.AMBIGUOUS].tolist():
        detail = ""
        if vote and table.state[slot] == State.CONTESTED:
            detail = _sides(state, vote)
        elif table.state[slot] == State.UNDECIDED and len(reasons) < MOST_EXAMINED:
            detail = obstacle(state, slot)
        reasons[state.roster.names[slot]] = table.reason(slot) + f": {detail}" * bool(detail)
    return reasons


def too_uncertain(fleet: Fleet, names: list[str]) -> list[str]:
    """The warning about robots with wide ellipses, if there are any."""
    text = f"{listed(names)}: position uncertain by more than {fleet.filter.warn_sigma_m:g} m"
    return [text] * bool(names)
