"""The readings of robots that had no pose or no heading, which the filter could make little of.

They are kept, and correct the dead reckoning backwards as an EKF's updates would.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.system import linearized
from lbekf_ros.estimation.validation import as_matrices
from lbekf_ros.fleet.columns import row_keys
from lbekf_ros.fleet.reports import Status
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.sensors.sensor import Sensor
from lbekf_ros.fleet.smoothing.paths import Paths
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.lever_arms import usable_offsets
from lbekf_ros.fleet.tracking.states import MAP

_SPACING_S = 1.0  # A stream's readings in between would share their lasting error.

# By kind: the readings, less their lever arms; and the share of each that is news.
Kept: TypeAlias = dict[str, tuple[Observations, Floats]]


class Misfit(NamedTuple):
    """One reading as  residual = slope δpose + noise,  for the robot in one `row` of the paths."""

    row: int
    residual: Floats  # (m,)
    slope: Floats  # (m, 4)
    noise: Floats  # (m, m), with the errors of its other ends
    weight: float


class Keeper:
    """Thins each stream to a reading a second, where odometry can fill in between."""

    def __init__(self) -> None:
        self._last: dict[tuple[str, int], tuple[float, float]] = {}  # its stamp, and ends' metres

    def kept(self, state: FleetState, observations: dict[str, Observations], wanted: Mask) -> Kept:
        """Of one step's `observations`, those with an end among the `wanted` slots."""
        kept: Kept = {}
        for kind, rows in observations.items():
            rows = rows.take(rows.any_end(wanted))
            sensor, gaps = state.sensors[kind], np.zeros((len(rows), 2))
            blind = rows.any_end(wanted & state.table.no_odometry)
            moments = zip(rows.stamp.tolist(), rows.summed(state.tracks.progress.distance).tolist())
            for k, (key, now) in enumerate(zip(row_keys(rows.radios).tolist(), moments)):
                last = self._last.get((kind, key), (-1e12, 0.0))
                if abs(now[0] - last[0]) > (0.0 if blind[k] else _SPACING_S - 1e-3):
                    gaps[k], self._last[kind, key] = np.abs(np.subtract(now, last)), now
            if len(rows := rows.take(chosen := gaps[:, 0] > 0)):
                # As in the filter, a lasting error of variance b² counts as b² coth(Δt / 2τ).
                seconds, metres = gaps[chosen].T
                decay = sensor.bias_decay(seconds, metres, state.monitor.streams[kind].bias_time_s)
                repeats = rows.bias * (1 / np.tanh(decay / 2) - 1) / rows.variance[:, 0]
                rows = replace(rows, offset=rows.offset - _arms(state, sensor, rows))
                kept[kind] = rows, 1 / (1 + repeats * ~blind[chosen])
        return kept


def misfits(
    state: FleetState, kept: Kept, paths: Paths, span: slice, own: Ints
) -> Iterator[Misfit]:
    """Those of one step's readings that bear on its rows `own`, as calibrated in the last `state`.

    The step has the rows in `span`. Its other robots stand where those put them.
    """
    model, count, rows = state.model, len(state.roster), np.arange(span.start, span.stop)
    rows = rows[paths.status[span] >= Status.TRACKING]
    slots, axes = paths.slots[rows], np.array(model.axes)
    states = state.estimate.states()
    states[~state.roster.is_anchor] = np.nan
    states[slots] = paths.poses[rows][:, axes]
    row_of, frames, known = np.full(count, -1), np.full(count, MAP), np.ones(count, dtype=bool)
    row_of[slots], frames[slots], known[slots] = rows, paths.frames[rows], paths.heading_known[rows]
    for kind, (readings, weights) in kept.items():
        sensor, ends = state.sensors[kind], readings.slots
        frame = frames[ends[:, :1]] if ends.shape[1] > 1 else MAP
        usable = readings.all_ends(~np.isnan(states[:, 0])) & (frames[ends] == frame).all(axis=1)
        usable &= known[readings.agent] | (not sensor.needs_heading)
        if not (usable := usable & np.isin(row_of[ends], own).any(axis=1)).any():
            continue
        readings, ends = _recalibrated(state, sensor, readings.take(usable), known), ends[usable]
        at = states[ends]
        distance = np.linalg.norm((at[:, 0] - at[:, :2][:, -1])[:, model.position], axis=1)
        readings = replace(readings, variance=sensor.total_variance(readings, distance))
        batch = sensor.batch(readings, np.arange(ends.size).reshape(ends.shape), at)
        residuals, jacobians, _ = linearized(batch, at.reshape(-1, model.size), model)
        slopes = np.zeros((*ends.shape, residuals.shape[1], 4))
        slopes[..., axes] = np.stack(jacobians, axis=1)
        slopes[..., 3] *= known[ends, None]
        covariances = paths.covariances[row_of[ends]] * (row_of[ends] >= 0)[..., None, None]
        spreads = slopes @ covariances @ slopes.swapaxes(2, 3)
        noise = as_matrices(readings.variance) + spreads.sum(axis=1)
        for k, end in zip(*np.nonzero(np.isin(row_of[ends], own))):
            rest = noise[k] - spreads[k, end]
            yield Misfit(
                row_of[ends[k, end]], residuals[k], slopes[k, end], rest, weights[usable][k]
            )


def _recalibrated(
    state: FleetState, sensor: Sensor, rows: Observations, heading_known: Mask
) -> Observations:
    offset = rows.offset + _arms(state, sensor, rows)
    offset, lost = usable_offsets(offset, heading_known[rows.slots], state.model)
    return replace(
        rows,
        value=sensor.corrected(rows.reported, rows.radios, state.calibration.values),
        level=state.geometry.levels(sensor, rows.radios),
        offset=offset,
        offset_variance=rows.offset_variance + np.outer(lost.sum(axis=1), [1, 0]),
    )


def _arms(state: FleetState, sensor: Sensor, rows: Observations) -> Floats:
    """The lever arms as the `state` has them, in the shape of the rows' offsets."""
    arms = np.pad(state.geometry.arms(sensor, rows.radios.ravel()), ((0, 0), (0, 1)))
    return arms[:, state.model.axes].reshape(rows.offset.shape)
