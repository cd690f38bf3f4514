"""One step of robots whose motion has states of its own, and how the filter takes it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.effects import Terms, stacked
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.learning.calibration import Calibration


@dataclass
class Steps:
    """K robots move as a function of W values each, and of n unit noises.

    The first V of those values change in the step. `slopes` and `noise` have a row for each axis of
    the `way`, and then one for each of those V. Ways are along the map's axes.
    """

    slots: Ints
    rows: Ints  # (K, W), of the calibration
    way: Floats  # (K, size)
    values: Floats  # (K, V), the new ones
    slopes: Floats  # (K, size + V, W)
    noise: Floats  # (K, size + V, n)
    variance: Floats  # (K, size), of the way, apart from that noise


def motion_effects(every: list[Steps], estimate: Estimate, calibration: Calibration) -> list[Terms]:
    """How the members' ways, in their own frames, depend on the filter's parameters."""
    model, mean, width = estimate.model, estimate.filter.mean, max(s.rows.shape[1] for s in every)
    rows, slopes = np.full((width, len(mean)), -1), np.zeros((width, *mean.shape))
    for steps in every:
        used, members = slice(steps.rows.shape[1]), estimate.index[steps.slots]
        rows[used, members] = steps.rows.T
        slopes[used, members] = steps.slopes[:, : model.size].transpose(2, 0, 1)
    which = np.where(rows >= 0, calibration.index[rows], -1)
    return stacked(which, model.to_body(mean, slopes), calibration.value[rows])


def move_values(every: list[Steps], estimate: Estimate, calibration: Calibration) -> None:
    """Once the members have gone their ways, change the values, and add the noise of both."""
    size, rows, values, jacobians, noises, members = estimate.model.size, [], [], [], [], []
    for steps in every:
        (count, width), changed = steps.rows.shape, steps.values.shape[1]
        jacobian, value = np.tile(np.eye(width), (count, 1, 1)), calibration.value[steps.rows]
        jacobian[:, :changed], value[:, :changed] = steps.slopes[:, size:], steps.values
        rows.append(steps.rows.ravel())
        values.append(value.ravel())
        jacobians += list(jacobian)
        noises += list(np.pad(steps.noise[:, size:], ((0, 0), (0, width - changed), (0, 0))))
        members.append(estimate.index[steps.slots].repeat(steps.noise.shape[2]))
    ways = np.vstack([steps.noise[:, :size].swapaxes(1, 2).reshape(-1, size) for steps in every])
    shared = np.zeros((len(estimate.slots), size, len(ways)))
    shared[np.concatenate(members), :, np.arange(len(ways))] = ways
    calibration.move(
        np.concatenate(rows),
        np.concatenate(values),
        block_diag(*jacobians),
        block_diag(*noises),
        shared,
    )
