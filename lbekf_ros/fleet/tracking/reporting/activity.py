"""What one step took in and did, for those who keep a history of a run."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.intake.traffic import Counts, Traffic
from lbekf_ros.fleet.reports import Status
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.monitoring.monitor import Outcome


@dataclass(frozen=True)
class Misfits:
    """M readings of one kind, against the estimate before it took them in."""

    slots: Ints  # (M, E)
    values: Floats  # (M, m), measured minus what the poses and the calibration predict
    variances: Floats  # (M, m), that a sound sensor would give those values
    accepted: Mask


@dataclass(frozen=True)
class Activity:
    """Robots and anchors go by their slots."""

    counts: Mapping[str, Counts]  # by kind
    misfits: dict[str, Misfits]  # by kind
    corrections: Floats  # (slots, d), by which those readings moved each robot
    slipping: Mask  # whose odometry is far from telling where it goes
    placed: dict[int, str]  # who was given a new place, and why
    ambiguous: dict[int, str]  # and why
    anchors: Floats  # (slots, 3), with what is learned of their places; NaN for the robots


def activity(
    state: FleetState, traffic: Traffic, judged: tuple[Outcome, dict[str, Ints]] | None
) -> Activity:
    """Of the last step. `judged` is the pipeline's."""
    table, misfits = state.table, {}
    corrections = np.zeros((len(state.roster), state.model.dimension))
    outcome, ends = judged or (None, {})
    if outcome is not None:
        corrections[outcome.slots] = outcome.correction[:, state.model.position]
    for kind, rows in outcome.residuals.items() if outcome else ():
        streams, slots = state.monitor.streams[kind], ends[kind]
        # A stream's own learned noise would excuse a bad one, so the kind's is the limit.
        noise = np.minimum(rows.white + streams.bias, streams.typical_variance)
        values = rows.innovation + rows.error - rows.remaining  # with the lasting error
        misfits[kind] = Misfits(slots[rows.stream], values, noise + rows.spread, rows.accepted)
    present = np.flatnonzero(table.present)
    placed, ambiguous = (
        {slot: table.reason(slot) for slot in present[chosen].tolist()}
        for chosen in (
            table.entered_at[present] == state.now,
            table.status(present) == Status.AMBIGUOUS,
        )
    )
    anchors = np.full((len(state.roster), 3), np.nan)
    anchors[state.roster.is_anchor] = state.estimate.anchor_places()
    slipping = state.monitor.slipping & table.in_filter
    return Activity(traffic.counts, misfits, corrections, slipping, placed, ambiguous, anchors)
