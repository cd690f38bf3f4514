"""What is wrong with the sensors, in words that lead to the fix."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.calibration_section import DEFAULTS, INDIVIDUAL
from lbekf_ros.fleet.kinds import AXIS_KINDS, MEASUREMENTS
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.reports import Learned, Status
from lbekf_ros.fleet.tracking.calibration import DELAYS, OF_RANGES
from lbekf_ros.fleet.tracking.monitoring.reference_votes import Vote
from lbekf_ros.fleet.tracking.pipeline import Pipeline
from lbekf_ros.fleet.tracking.reporting import learned_values, pose_reports
from lbekf_ros.fleet.tracking.reporting.placement_hints import MOST_EXAMINED, obstacle
from lbekf_ros.fleet.tracking.states import State

_SURE = 5.0  # sigmas from the declared value, before a learned one is named
# And how far from it, to matter. A receiver's slow error is no fault.
_MATERIAL = {
    "range_scale": 0.01,
    "range_offset_m": 0.1,
    "radio_offset_m": 0.1,
    "distance_scale": 0.03,
    "turn_scale": 0.05,
    "gyro_bias_rad_s": 0.002,
    "compass_offset_rad": 0.1,
    "height_offset_m": 0.2,
} | dict.fromkeys(DELAYS, 0.05)
_MOVED_M = 0.3
_NOISY = 2.0  # times the declared sigma
_MOST_OF_A_KIND = 20


@dataclass(frozen=True)
class Finding:
    """One fault. The log has one line for each `topic`, which changes only if the size does."""

    text: str
    topic: str | None = None


def findings(run: Pipeline, now: float) -> list[Finding]:
    """The faults that the sensors show now."""
    if vote := run.voting.contest:  # all else is judged against an estimate that is in doubt
        text = f"{_sides(run, vote)}: check the anchors' positions and ids"
        return [Finding(text, f"contest {sorted({*vote.against, *vote.agreeing})}")]
    named = [value for value in learned_values.calibration(run) if _is_fault(run, value)]
    named.sort(key=lambda v: (bool(v.of), -abs(v.value - v.declared) / _MATERIAL[v.quantity]))
    found = [
        Finding(_in_words(v), f"{v.quantity} {v.of} {_size(v.value - v.declared)}")
        for v in named[:_MOST_OF_A_KIND]
    ]
    return [*_references(run, now), *found, *_noise(run, now), *_odometry(run), *_own(run, now)]


def _is_fault(run: Pipeline, value: Learned) -> bool:
    size = abs(value.value - value.declared)
    if size <= max(_MATERIAL.get(value.quantity, math.inf), _SURE * value.sigma):
        return False
    if value.quantity in OF_RANGES:
        return True
    # Where odometry is noisier than declared, its first steps were trusted too much.
    slots = [run.fleet.roster.slots.find(value.of)] if value.of else run.estimate.slots
    factor = np.median(run.monitor.usual_factor[slots].max(axis=1)) if len(slots) else 1.0
    return bool(size > _SURE * value.sigma * min(factor, 16.0) ** 0.25)


def _size(amount: float) -> int:
    return round(math.log(abs(amount), 1.5))


def _in_words(value: Learned) -> str:
    name, amount = value.quantity, value.value - (DEFAULTS[value.quantity][0] or 0.0)
    size, more = abs(amount), amount > 0
    if name == "range_scale":
        return f"all ranges read {size:.1%} {'long' if more else 'short'}"
    if name == "range_offset_m":
        return f"all ranges read {size:.2f} m {'long' if more else 'short'}"
    if name not in INDIVIDUAL:
        kind = MEASUREMENTS[name.removesuffix("_delay_s")].plural
        return f"{kind} are stamped {size:.2f} s {'late' if more else 'early'}"
    too, side = "too far" if more else "too little", "left" if more else "right"
    longer = "longer" if more else "shorter"
    degrees = abs(math.degrees(math.remainder(amount, math.tau)))
    text = {
        "radio_offset_m": f"its radio reads {size:.2f} m {longer} than most",
        "height_offset_m": f"its height reads {size:.2f} m too {'high' if more else 'low'}",
        "distance_scale": f"odometry drives {size:.0%} {too}",
        "turn_scale": f"odometry turns {size:.0%} {too}",
        "gyro_bias_rad_s": f"odometry's yaw creeps {side} by {size:.4f} rad/s",
        "odometry_delay_s": f"odometry is stamped {size:.2f} s {'late' if more else 'early'}",
        "compass_offset_rad": f"its compass reads {degrees:.0f}° too far {side}; "
        "yaw must run counter-clockwise from east",
    }[name]
    if name.endswith("_scale") and value.value < 0:
        text = f"odometry {'turns' if name == 'turn_scale' else 'drives'} the wrong way"
    return f"{value.of}: {text}"


def _references(run: Pipeline, now: float) -> Iterator[Finding]:
    """Anchors and beacons that disagree with the rest."""
    roster = run.fleet.roster
    shifts, errors = run.calibration.anchor_errors()
    moved = np.hypot(*errors.T) > _MOVED_M
    for slot in np.flatnonzero(moved)[:_MOST_OF_A_KIND]:
        (x, y), far = run.estimate.anchors[slot, :2] + shifts[slot], np.hypot(*errors[slot])
        text = (
            f"{roster.names[slot]}: it stands {far:.1f} m off its position, at [{x:.2f}, {y:.2f}]"
        )
        yield Finding(text, f"anchor {slot} {_size(far)}")
    for vote in run.voting.votes:
        for slot in vote.against[(roster.is_anchor & ~moved)[vote.against]][:_MOST_OF_A_KIND]:
            if run.diagnosis.sources[slot] > 1:  # one link alone is named as a link
                yield Finding(f"{roster.names[slot]}: its readings disagree; has it been moved?")
    for slot in np.flatnonzero(pose_reports.fixes(run, now)[1])[:_MOST_OF_A_KIND]:
        yield Finding(f"{roster.names[slot]}: its fixes disagree with the ranges")


def _sides(run: Pipeline, vote: Vote) -> str:
    against, agreeing = (_names(run, slots) for slots in (vote.against, vote.agreeing))
    return f"{against} disagree{'s' * (len(vote.against) == 1)} with {agreeing or 'the estimate'}"


def _names(run: Pipeline, slots: Iterable[int]) -> str:
    return listed(run.fleet.roster.names[slot] for slot in slots)


def _noise(run: Pipeline, now: float) -> Iterator[Finding]:
    for kind, streams in run.monitor.streams.items():
        declared = run.fleet.sensors.of(kind)
        plural, unit = MEASUREMENTS[kind].plural, MEASUREMENTS[kind].unit
        sigma, bias = streams.scatter**0.5, streams.bias**0.5
        if sigma > _NOISY * declared.sigma:
            text = f"{plural} scatter by {sigma:.2g} {unit}; {declared.sigma:g} is declared"
            yield Finding(text, f"{kind} sigma {_size(sigma)}")
        if bias > _NOISY * math.hypot(declared.sigma, streams.first_bias**0.5):
            text = f"{plural} have lasting errors of {bias:.2g} {unit}"
            yield Finding(text, f"{kind} bias {_size(bias)}")
        record = streams.record
        usual = max(sigma, declared.sigma)
        noisy = streams.current(now) & (record.scatter > (1.5 * _NOISY * usual) ** 2)
        for row in np.flatnonzero(noisy & (record.readings > 30))[:_MOST_OF_A_KIND]:
            whose = _names(run, dict.fromkeys(np.concatenate(streams.ends(np.array([row])))))
            text = f"{whose}: {plural} scatter by {record.scatter[row] ** 0.5:.2g} {unit}"
            yield Finding(text, f"{kind} sigma {whose}")


def _odometry(run: Pipeline) -> Iterator[Finding]:
    slots = np.flatnonzero(run.monitor.slipping & run.table.in_filter)[:_MOST_OF_A_KIND]
    for slot, moving in zip(slots, run.tracks.in_motion(slots).max(axis=1)):
        fault = (
            "its odometry does not match its motion; are its wheels slipping?"
            if moving
            else "it moves while its odometry stands still; is it being carried?"
        )
        yield Finding(f"{run.fleet.roster.names[slot]}: {fault}")


def _own(run: Pipeline, now: float) -> Iterator[Finding]:
    """A robot's own receiver and compass."""
    names, since = run.fleet.roster.names, now - run.fleet.timing.stale_after_s
    for repeats in run.repeats.values():
        for slot in np.flatnonzero(repeats.frozen_at >= since)[:_MOST_OF_A_KIND]:
            yield Finding(f"{names[slot]}: its receiver repeats one fix while it drives on")
    for kind in AXIS_KINDS:
        streams = run.monitor.streams[kind]
        for slot in streams.ends(streams.recent(since) & streams.record.biased)[0]:
            yield Finding(f"{names[slot]}: its {kind} input disagrees with the estimate")


def why_ambiguous(run: Pipeline) -> dict[str, str]:
    """By robot, the reason of the transition that made it so, and what bears on that."""
    table, vote, reasons = run.table, run.voting.contest, dict[str, str]()
    present = np.flatnonzero(table.present)
    for slot in present[table.status(present) == Status.AMBIGUOUS].tolist():
        detail = ""
        if vote and table.state[slot] == State.CONTESTED:
            detail = _sides(run, vote)
        elif table.state[slot] == State.UNDECIDED and len(reasons) < MOST_EXAMINED:
            detail = obstacle(run, slot)
        reasons[run.fleet.roster.names[slot]] = table.reason(slot) + f": {detail}" * bool(detail)
    return reasons


def too_uncertain(fleet: Fleet, names: list[str]) -> list[str]:
    """The warning about robots with wide ellipses, if there are any."""
    text = f"{listed(names)}: position uncertain by more than {fleet.filter.warn_sigma_m:g} m"
    return [text] * bool(names)
