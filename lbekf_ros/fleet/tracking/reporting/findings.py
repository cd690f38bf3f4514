"""What is wrong with the sensors, in words that lead to the fix."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import lengths
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.calibration_section import DEFAULTS
from lbekf_ros.fleet.kinds import AXIS_KINDS, QUANTITIES
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.reports import Learned, Status
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.monitoring.reference_votes import Vote
from lbekf_ros.fleet.tracking.reporting import pose_reports
from lbekf_ros.fleet.tracking.reporting.faulty_values import SURE, Fault, faulty_values
from lbekf_ros.fleet.tracking.reporting.placement_hints import MOST_EXAMINED, obstacle
from lbekf_ros.fleet.tracking.states import State

ODOMETRY_FAULTS = (
    "its odometry does not match its motion",
    "it moves while its odometry stands still",
)

_MOVED_M = 0.3
_NOISY = 2.0  # times the declared sigma
_MEASURED_BY = 30  # readings, before a stream's noise is named
_MOST_OF_A_KIND = 20
_UPSIDE_DOWN = (
    "its IMU is upside down; if that is how it is mounted, or its z axis points down, set "
    "`imu_mount_rad: [3.1416, 0, 0]`"
)


@dataclass(frozen=True)
class Finding:
    """One fault. The log has one line for each `topic`, which changes only if the size does.

    `anchor` names the anchor that it blames, if any.
    """

    text: str
    topic: str | None = None
    anchor: str = ""


def findings(state: FleetState, now: float) -> list[Finding]:
    """The faults that the sensors show now."""
    misnamed = list(_identities(state))
    has_fixes = state.has_fixes(now)
    foreign = [slot for slot in state.foreign_frames if has_fixes[slot]]
    if vote := state.voting.contest:  # all else is judged against an estimate that is in doubt
        foreign = [slot for slot in foreign if slot in vote.members]
        return [*misnamed, _of_frame(state, foreign) if foreign else _of_contest(state, vote)]
    faults = faulty_values(state, _MOST_OF_A_KIND)
    found = [*_references(state, now), *(_of_value(state, fault) for fault in faults)]
    # Fixes in another frame drag their robots along, and the anchors then seem to be off. One
    # frame is a likelier fault than several anchors.
    if foreign and len({one.anchor for one in found} - {""}) > 1:
        found = [_of_frame(state, foreign), *(one for one in found if not one.anchor)]
    return [
        *misnamed,
        *found,
        *_noise(state, now),
        *_odometry(state),
        *_own(state, now),
    ]


def _of_frame(state: FleetState, slots: list[int]) -> Finding:
    frames = listed(dict.fromkeys(repr(state.foreign_frames[slot]) for slot in slots))
    return Finding(
        f"{_names(state, slots)}: the position input in {frames} disagrees with the other "
        f"readings; if that frame is not {state.fleet.outputs.map_frame!r}, publish a static "
        "transform to it, or read the input as `kind: odometry`"
    )


def _of_contest(state: FleetState, vote: Vote) -> Finding:
    text = f"{_sides(state, vote)}: check the anchors' positions and ids"
    text += ", and the datum" * _may_be_the_datum(state, vote)
    if not state.roster.is_anchor[np.append(vote.against, vote.agreeing)].any():
        text = f"{_sides(state, vote)}: is a receiver disturbed, or has a radio the wrong id?"
    elif vote.two_parties:
        text = (
            f"the fixes of {_names(state, vote.against)} agree with each other, but not with the "
            "anchors: check the datum, and whether the anchors' positions are shifted or turned"
        )
    return Finding(text, f"contest {sorted({*vote.against, *vote.agreeing})}")


def _may_be_the_datum(state: FleetState, vote: Vote) -> bool:
    """Whether both anchors and receivers vote, and have never yet agreed."""
    anchors = state.roster.is_anchor[np.append(vote.against, vote.agreeing)]
    has_gps = len(state.monitor.streams["gps"].record)
    return bool(has_gps and anchors.any() and not anchors.all() and not vote.corroborated)


def _of_value(state: FleetState, fault: Fault) -> Finding:
    value, text = fault.value, "; or ".join(map(_in_words, (fault.value, *fault.rivals)))
    topic = (
        f"{value.quantity} {value.of} {_size(value.value - value.declared)} {bool(fault.rivals)}"
    )
    roster = state.roster
    anchor = (
        value.of
        if value.of and roster.is_anchor[roster.owner[roster.devices.find(value.of)]]
        else ""
    )
    return Finding(f"either {text}" if fault.rivals else text, topic, anchor)


def _size(amount: float) -> int:
    return round(math.log(abs(amount), 1.5))


def _in_words(value: Learned) -> str:
    words = QUANTITIES[value.quantity].words(value.value - (DEFAULTS[value.quantity][0] or 0.0))
    return f"{value.of}: {words}" if value.of else words


def _identities(state: FleetState) -> Iterator[Finding]:
    names, owner = state.roster.names, state.roster.owner
    for slot in np.flatnonzero(state.shared_id):
        yield Finding(f"{names[slot]}: two radios have its id; its ranges are not used")
    wrong = np.column_stack([owner, owner[state.true_radio]])[owner != owner[state.true_radio]]
    for pair in np.unique(np.sort(wrong), axis=0):
        first, second = (names[slot] for slot in pair)
        yield Finding(
            f"{first} and {second} have each other's radio ids; their ranges are exchanged"
        )


def _references(state: FleetState, now: float) -> Iterator[Finding]:
    """Anchors and beacons that disagree with the rest."""
    roster = state.roster
    errors, variances = state.geometry.anchor_errors()
    moved = (lengths(errors) > _MOVED_M) & ((errors**2 / (variances + 1e-12)).sum(axis=1) > SURE**2)
    for slot in np.flatnonzero(moved)[:_MOST_OF_A_KIND]:
        (x, y), far = state.estimate.states()[slot, :2], lengths(errors)[slot]
        text = (
            f"{roster.names[slot]}: it stands {far:.1f} m off its position, at [{x:.2f}, {y:.2f}]"
        )
        yield Finding(text, f"anchor {slot} {_size(far)}", roster.names[slot])
    for vote in state.voting.votes:
        for slot in vote.against[(roster.is_anchor & ~moved)[vote.against]][:_MOST_OF_A_KIND]:
            if state.diagnosis.sources[slot] > 1:  # one link alone is named as a link
                cause = "has it been moved" + ", or is the datum wrong" * _may_be_the_datum(
                    state, vote
                )
                name = roster.names[slot]
                yield Finding(f"{name}: its readings disagree; {cause}?", anchor=name)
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
        record, bias = streams.record, streams.shown_bias**0.5
        measured = streams.current(now) & (record.readings > _MEASURED_BY)
        sigma = (
            min(streams.white, np.median(record.white[measured])) ** 0.5 if measured.any() else 0.0
        )
        if sigma > _NOISY * declared.sigma:
            text = f"{plural} have noise of {sigma:.2g} {unit}; {declared.sigma:g} is declared"
            yield Finding(text, f"{kind} sigma {_size(sigma)}")
        if bias > _NOISY * math.hypot(declared.sigma, streams.first_bias**0.5):
            text = f"{plural} have lasting errors of {bias:.2g} {unit}"
            yield Finding(text, f"{kind} bias {_size(bias)}")
        usual = max(sigma, declared.sigma)
        noisy = measured & (record.white > (1.5 * _NOISY * usual) ** 2)
        for row in np.flatnonzero(noisy)[:_MOST_OF_A_KIND]:
            whose = _names(state, dict.fromkeys(record.slots[row]))
            text = f"{whose}: {plural} have noise of {record.white[row] ** 0.5:.2g} {unit}"
            yield Finding(text, f"{kind} sigma {whose}")


def _odometry(state: FleetState) -> Iterator[Finding]:
    slots = np.flatnonzero(state.monitor.slipping & state.table.in_filter)[:_MOST_OF_A_KIND]
    doubted = state.table.has_odometry & (state.monitor.unreliable | ~state.table.follows_odometry)
    in_company = bool(np.count_nonzero(doubted & state.table.present) > 1)
    for slot, moving in zip(slots, state.tracks.averages.moving[slots].max(axis=1)):
        causes = ["has it lost track" if state.model.dimension == 3 else "are its wheels slipping"]
        causes = causes if moving else ["is it being carried"]
        causes += ["has it another robot's radio id"] * in_company
        fault = ODOMETRY_FAULTS[0 if moving else 1]
        fault += f"; {', or '.join(causes)}?"
        yield Finding(f"{state.roster.names[slot]}: {fault}")


def _own(state: FleetState, now: float) -> Iterator[Finding]:
    """A robot's own receiver, IMU and compass."""
    names, since = state.roster.names, now - state.fleet.timing.stale_after_s
    for repeats in state.frozen_fixes.values():
        for slot in np.flatnonzero(repeats.frozen_at >= since)[:_MOST_OF_A_KIND]:
            yield Finding(f"{names[slot]}: its receiver repeats one fix while it drives on")
    for slot, fault in state.velocities.samples.faults(now)[:_MOST_OF_A_KIND]:
        yield Finding(f"{names[slot]}: {fault}")
    for slot in state.velocities.imus.upside_down()[:_MOST_OF_A_KIND]:
        yield Finding(f"{names[slot]}: {_UPSIDE_DOWN}")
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
