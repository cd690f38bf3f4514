"""A sought robot's stored readings as the batches of a fit, weighted by their shared errors."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import BLIND_TURN_RAD_S, Tracks
from lbekf_ros.fleet.kinds import AXIS_KINDS, FIX_KINDS, MEASUREMENTS, TURNING_KINDS
from lbekf_ros.fleet.tracking.batches import calibration_variance, total_variance
from lbekf_ros.fleet.tracking.calibration import Calibration
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.initialization.fit_rows import (
    FitRows,
    correlated_weight,
    of_surest_peer,
    placing_batch,
    shape_share,
    with_more_bias,
    without_shared_error,
)
from lbekf_ros.fleet.tracking.initialization.measurement_window import MeasurementWindow
from lbekf_ros.fleet.tracking.poses import axes
from lbekf_ros.fleet.tracking.states import MAP, RobotTable

_BIAS_LENGTH_M = 2.0  # of motion, after which a link has a new bias
_ODD_RADIO_M = 0.4  # how far one radio may be off, whatever the others have taught
_ARRAY_RAD = 0.25  # the most that lasting errors are taken to turn an antenna array's heading
_PEER_ERROR_TIME_S = 5.0  # about how long the error of a peer's estimate lasts


class SensorHypothesis(Enum):
    """What a fit takes the robot's sensors to be."""

    CALIBRATED = auto()
    UNCALIBRATED = auto()  # its ranges may be off as far as their calibration is uncertain
    MIRRORED = auto()  # its odometry turns the wrong way


class ErrorBudget:
    """What errs in the readings of a `MeasurementWindow`: noise, biases, drift and the peers."""

    def __init__(
        self,
        fleet: Fleet,
        tracks: Tracks,
        table: RobotTable,
        estimate: Estimate,
        calibration: Calibration,
        window: MeasurementWindow,
    ) -> None:
        self._fleet, self._tracks, self._table = fleet, tracks, table
        self._estimate, self._calibration, self._window = estimate, calibration, window

    def sway(self, slot: int) -> float:
        """The variance that a heading found from this robot's track has beyond the fit's own.

        Peers without headings are moved about together by every fix. The fit takes that for part
        of the track, and so is off by about their sigma over its length.
        """
        own = self._window.links_of(slot)
        if self._window.holders(TURNING_KINDS)[slot] or not sum(map(len, own)):
            return 0.0
        track = np.concatenate([stored.offset_a[:, :2] for stored in own])
        if self._fleet.roster.has_array[slot]:
            # What misleads it is its antennas' lasting errors, which do not average out.
            radios = np.concatenate([stored.radios for stored in own])
            unequal = self._calibration.variances("radio_offset_m", radios).mean()
            unequal += np.concatenate([stored.bias for stored in own]).mean()
            return float(min(unequal / (8 * track.var(axis=0).sum() + 1e-6), _ARRAY_RAD**2))
        sway = np.concatenate([stored.sway for stored in own]).mean()
        return float(sway / max(np.square(np.ptp(track, axis=0)).sum(), 1e-6))

    def batches(
        self, slot: int, frame: int, now: float, for_heading: bool, hypothesis: SensorHypothesis
    ) -> list[Batch]:
        """One robot's readings, for `place`: it is agent 0, and its peers are anchors.

        An error that stays the same shifts a track without turning or bending it. So it does not
        count `for_heading`, nor when there is a single peer, whose error the robot simply shares.
        """
        own = self._window.rows_of(slot, frame)
        if frame != MAP and self._fleet.roster.has_array[slot] and self._table.blind[slot]:
            own = [
                (kind, of_surest_peer(c) if kind == "range" and len(c) else c) for kind, c in own
            ]
        peers = {peer for kind, stored in own if kind != "height" for peer in stored.b.tolist()}
        by_shape = for_heading or (len(peers) == 1 and slot not in peers)
        if for_heading and peers == {slot}:  # with fixes alone, their shared error is free to fit
            own = [(k, without_shared_error(c) if k in FIX_KINDS else c) for k, c in own if len(c)]
        return [
            self._batch(kind, some, slot, observer, by_shape, hypothesis, now)
            for kind, stored in own
            for observer in (True, False)
            if len(some := stored.take(stored.observer == observer))
        ]

    def _batch(
        self,
        kind: str,
        stored: FitRows,
        slot: int,
        observer: bool,
        by_shape: bool,
        hypothesis: SensorHypothesis,
        now: float,
    ) -> Batch:
        estimate, sensors, progress = self._estimate, self._fleet.sensors, self._tracks.progress
        model, point = estimate.model, slice(estimate.model.dimension)
        offsets = model.between(progress.pose[slot, axes(model)], stored.offset_a)
        if hypothesis is SensorHypothesis.MIRRORED:
            offsets[:, [1, -1]] *= -1
        # A yaw variance q that builds up evenly over a way d displaces its end by q d² / 3.
        drift = progress.drift[slot] - stored.drift
        drift[:, 0] += drift[:, 1] * np.square(offsets[:, point]).sum(axis=1) / 3
        if self._table.blind[slot]:
            rates = sensors.odometry.blind_speed_m_s, BLIND_TURN_RAD_S
            drift += np.square((now - stored.stamp)[:, None] * rates)
        drift[:, 1] *= observer
        distance = MEASUREMENTS[kind].distance(stored.value, sensors)

        doubt = np.zeros(len(stored))
        blind_array = self._fleet.roster.has_array[slot] and self._table.blind[slot]
        if blind_array and kind == "range" and hypothesis is SensorHypothesis.CALIBRATED:
            # It has only one moment's ranges, so the first fit leaves out the shadowing bias.
            shadowing = np.maximum(stored.bias - sensors.range.bias_sigma**2, 0.0)
            stored = with_more_bias(stored, -shadowing)
        if hypothesis is SensorHypothesis.UNCALIBRATED or kind in AXIS_KINDS:
            doubt = calibration_variance(kind, stored, self._calibration)
            doubt = doubt + _ODD_RADIO_M**2 * (kind == "range")
            stored = with_more_bias(stored, doubt)

        def variance_with(offset_variance: Floats) -> Floats:
            return total_variance(
                kind, replace(stored, offset_variance=offset_variance), distance, sensors
            )

        # Drift, a link's bias and a peer's error are the same in all rows with that peer.
        drift[:, 0] += self._peer_variance(stored, slot)
        variance = variance_with(stored.offset_variance + drift)
        common, noise = (variance - variance_with(stored.offset_variance))[:, 0], sensors.of(kind)
        bias = stored.bias.copy()
        if by_shape and not blind_array and kind not in (*TURNING_KINDS, "height"):
            track = (stored.offset_b if self._table.static[slot] else offsets)[:, point]
            bias *= shape_share(track, stored.stamp, noise.bias_time_s)
            common *= shape_share(track, stored.stamp, _PEER_ERROR_TIME_S)
        elif kind == "range" and (model.dimension == 3 or self._fleet.roster.has_array[slot]):
            # Ranges tell a side only by how they change along a track, and so do their biases.
            track = stored.offset_b if self._table.static[slot] else offsets
            looks = 1 + np.linalg.norm(np.ptp(track[:, point], axis=0)) / _BIAS_LENGTH_M
            antennas = len(np.unique(stored.radios, axis=0)) / len(np.unique(stored.b))
            bias -= (bias - doubt) * (1 - 1 / (looks * antennas))
        common += bias
        peers: Ints = np.unique(stored.b, return_inverse=True)[1]
        weight = correlated_weight(variance[:, 0], common, np.bincount(peers)[peers] - 1)
        rows = replace(stored, offset_a=offsets, variance=variance)
        return placing_batch(kind, rows, observer, weight, self._fleet)

    def _peer_variance(self, stored: FitRows, slot: int) -> Floats:
        """A robot may be placed relative to where its peers are now, if that is surer.

        That is so for a static one, and in a frame that has nothing but those peers to hold it.
        """
        if not (self._table.static[slot] or (stored.frame != MAP).any()):
            return stored.peer_variance
        progress, peers = self._tracks.progress, stored.b
        drift = progress.drift[peers] - stored.peer_drift
        way = np.square((self._estimate.states()[peers] - stored.offset_b)[:, :2]).sum(axis=1)
        scale = self._calibration.variances("distance_scale", peers)
        since = drift[:, 0] + (drift[:, 1] + scale) * way / 3
        return np.where(
            self._steered[peers], np.fmin(stored.peer_variance, since), stored.peer_variance
        )

    @property
    def _steered(self) -> Mask:
        return self._table.guided & self._table.oriented & self._table.in_filter

    def surveyor(self, slot: int, frame: int) -> int | None:
        """For a static robot that only driving robots have read, the one that read it most."""
        peers = np.concatenate(
            [c.b for kind, c in self._window.rows_of(slot, frame) if kind != "height"]
        )
        if self._table.static[slot] and len(peers) and self._steered[peers].all():
            return int(np.bincount(peers).argmax())
        return None
