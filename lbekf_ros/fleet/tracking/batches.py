"""Observations as the filter's measurement batches, with their variances and calibration slopes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.effects import Effect
from lbekf_ros.estimation.motion import Model
from lbekf_ros.fleet.file.sensors_section import Sensors
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.kinds import DISTANCE_KINDS, LINK_KINDS, MEASUREMENTS
from lbekf_ros.fleet.tracking.calibration import AXIS_OFFSETS, RECEIVER_ERRORS, Calibration
from lbekf_ros.fleet.tracking.observations import Observations
from lbekf_ros.fleet.tracking.prediction import scale_slopes
from lbekf_ros.fleet.tracking.states import RobotTable

_VELOCITY_S = 0.25  # about the time over which a velocity is taken
_NEAREST_M = 0.1  # A peer is taken to be at least this far, where a variance is divided by that.


def batch(
    kind: str,
    ends: Sequence[Any],
    rows: Observations,
    weight: Floats,
    sensors: Sensors,
    effects: Sequence[Effect] = (),
) -> Batch:
    """The filter's batch for observations between two `ends`, which are indices or `Anchors`."""
    description = MEASUREMENTS[kind]
    options = description.options(sensors) | {"weight": weight, "effects": effects}
    if rows.offset_a.any():
        options["offset_i"] = rows.offset_a
    if kind not in LINK_KINDS:
        return description.batch(ends[0], rows.value, rows.variance, **options)
    if rows.offset_b.any():
        options["offset_j"] = rows.offset_b
    if kind in DISTANCE_KINDS and rows.height.any():
        options["height"] = rows.height
    return description.batch(*ends, rows.value, rows.variance, **options)


def total_variance(kind: str, rows: Observations, distance: Floats, sensors: Sensors) -> Floats:
    """Each value's variance, (M, m), with that of the sensors' offsets added in its own unit."""
    position, heading = rows.offset_variance[:, :1], rows.offset_variance[:, 1:]
    square = np.maximum(distance, _NEAREST_M)[:, None] ** 2
    return rows.variance + MEASUREMENTS[kind].value_variance(position, heading, square, sensors)


def calibration_variance(kind: str, rows: Observations, calibration: Calibration) -> Floats:
    """What the uncertainty of the calibration adds to each value's variance, (M,)."""
    if kind in AXIS_OFFSETS:
        return calibration.variances(AXIS_OFFSETS[kind], rows.a)
    if kind != "range":
        return np.zeros(len(rows))
    variance = calibration.variances("radio_offset_m", rows.radios).sum(axis=1)
    variance += calibration.variances("range_scale") * rows.value[:, 0] ** 2
    return np.asarray(variance + calibration.variances("range_offset_m"))


def value_effects(
    kind: str, rows: Observations, distance: Floats, bias_in_state: Mask, calibration: Calibration
) -> list[Effect]:
    """How the corrected values depend on the sensors' offsets and scale.

    A corrected range is (z − b − b₁ − b₂) / s, for the reading z, the fleet's offset b, the radios'
    offsets b₁ and b₂, and the scale s. So it has the slope 1 / s by each offset, and d / s by the
    scale, at a distance d.
    """
    effects = []
    if kind == "range":
        slope = np.full(len(rows), 1 / calibration.range_scale)
        effects += calibration.effects("range_scale", 0, slope * np.hypot(distance, rows.height))
        effects += calibration.effects("range_offset_m", 0, slope)
        for radios in rows.radios.T:
            effects += calibration.effects("radio_offset_m", radios, slope)
    elif kind in AXIS_OFFSETS:
        effects += calibration.effects(AXIS_OFFSETS[kind], rows.a, np.ones(len(rows)))
    elif bias_in_state.any():
        for name, axis in zip(RECEIVER_ERRORS, np.eye(rows.value.shape[1])):
            effects += calibration.effects(name, rows.a, np.outer(bias_in_state, axis))
    return effects


def timing_effects(
    kind: str,
    end: str,
    slots: Ints,
    stamps: Floats,
    velocity: Floats,
    tracks: Tracks,
    calibration: Calibration,
    model: Model,
) -> list[Effect]:
    """How the place from which one `end` took its readings depends on delays and on odometry."""
    # A reading that is stamped too late shows the robot further back along its way.
    effects = calibration.effects(f"{kind}_delay_s", 0, -velocity, end)
    effects += calibration.effects("odometry_delay_s", slots, velocity, end)
    ahead_s = np.nan_to_num(stamps - tracks.stamp[slots], posinf=0.0)
    if np.abs(ahead_s).max() > _VELOCITY_S:  # Odometry measured the way there, with its scales.
        way = velocity * ahead_s[:, None]
        for name, slope in scale_slopes(way, tracks.corrections[slots], model):
            effects += calibration.effects(name, slots, slope, end)
    return effects


def velocity_trust(tracks: Tracks, table: RobotTable) -> Floats:
    """By slot, from 0 to 1, how far odometry's rates of x, y, z and yaw stand out from noise."""
    trust = np.zeros((len(table.state), 4))
    slots = np.flatnonzero(table.guided & table.oriented & table.in_filter)
    trust[slots] = tracks.in_motion(slots, _VELOCITY_S)[:, [0, 0, 0, 1]]
    return trust
