"""How the result of a fit enters the filter with its true cross-covariance.

A fit's error is a linear function of its readings' noise, its peers' errors and the calibration's.
The fitted numbers are first made so vague that the filter knows nothing of them. That linear
relation is then applied as a measurement. It has as many rows as there are vague numbers, so it
fixes those and teaches nothing about any other.
"""

import numpy as np

from lbekf_ros.arrays import Mask
from lbekf_ros.errors import NumericalError
from lbekf_ros.estimation.batch import Anchors
from lbekf_ros.estimation.measurements import Linear
from lbekf_ros.fleet.tracking.changes import Tie
from lbekf_ros.fleet.tracking.estimate import VAGUE
from lbekf_ros.fleet.tracking.fleet_state import FleetState


def vague_variance(state: FleetState, tie: Tie) -> float:
    """A variance beside which both the fit's and its peers' are negligible."""
    rows = state.estimate.index[tie.slots]
    peers = state.estimate.variances()[tie.slots[rows >= 0]].max(initial=0.0)
    return VAGUE * (1 + float(peers) + float(tie.covariance.diagonal().max()))


def apply_ties(state: FleetState, ties: list[Tie], axes: Mask) -> None:
    """Apply these `axes`, (K, size), of each tie."""
    estimate, calibration, size = state.estimate, state.calibration, state.model.size
    ends, terms = (max(len(getattr(t, name)) for t in ties) for name in ("slots", "calibration"))
    agents, slopes = np.full((len(ties), ends), -1), np.zeros((len(ties), ends, size, size))
    rows, effects = np.zeros((terms, len(ties)), np.intp), np.zeros((terms, len(ties), size))
    noise = np.array([tie.covariance for tie in ties])
    for k, tie in enumerate(ties):
        peers, used = slice(len(tie.slots)), slice(len(tie.calibration))
        agents[k, peers], slopes[k, peers] = estimate.index[tie.slots], tie.slopes
        rows[used, k], effects[used, k] = tie.calibration, tie.effects
    parameters = calibration.parameters(rows, np.asarray(effects.any(axis=2)))
    # A value that the filter has no room for counts as noise.
    unheld = effects * np.sqrt(calibration.variance[rows] * (parameters < 0))[..., None]
    noise += np.einsum("cka,ckb->kab", unheld, unheld)
    noise = np.where(axes[:, :, None] & axes[:, None], noise, np.eye(size))
    at = estimate.filter.mean[agents]
    batch = Linear(
        [Anchors(at[:, end], agents[:, end]) for end in range(ends)],
        slopes * axes[:, None, :, None],
        at,
        np.zeros((len(ties), size)),
        noise,
        effects=calibration.terms(rows, effects * axes),
    )
    try:
        estimate.filter.update(batch, linearization="jacobian")
    except NumericalError as error:  # The robots stay vague, until their next readings.
        state.counters.notice(f"a fit could not be tied to its peers: {error}")
    calibration.refresh()
    for kind in {kind for tie in ties for kind in tie.used}:
        # Their next readings share the lasting errors of those in the fit.
        radios, times = map(
            np.concatenate, zip(*(tie.used[kind] for tie in ties if kind in tie.used))
        )
        streams = state.monitor.streams[kind]
        found = streams.find(radios, state.now)
        np.maximum.at(streams.record.seen, found, times)
