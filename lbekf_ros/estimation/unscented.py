"""Unscented linearization: a regression through sigma points, in place of the Jacobian."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.system import JointCovariance, Linearized
from lbekf_ros.estimation.validation import as_matrices


def unscented(batch: Batch, mean: Floats, model: Model, covariance: JointCovariance) -> Linearized:
    """Fit each reading over the joint uncertainty of its two agents.

    The points are those of the cubature rule, whose weights are all positive. What the fitted
    line leaves unexplained is added to the reading's noise, so the result is as sparse as H.
    """
    plain = Linearized.of(batch, mean, model, covariance.parameters)
    joint = covariance.marginals[plain.i]
    paired = batch.i is not None and batch.j is not None
    if paired:
        cross = covariance.cross(plain.i, plain.j)
        joint = np.block(
            [[joint, cross], [cross.transpose(0, 2, 1), covariance.marginals[plain.j]]]
        )
    size = joint.shape[1]
    variances, axes = np.linalg.eigh(joint)
    radii = np.sqrt(size * np.maximum(variances, 1e-14 * variances[:, -1:]))  # (M, size)
    steps = (axes * radii[:, None]).transpose(2, 0, 1)
    steps = np.concatenate([steps, -steps])  # (2 size, M, size)

    a, b = batch.states(mean, model, covariance.parameters)
    centre = batch.residual(a, b, model) if batch.terms else plain.residual
    if batch.i is not None:
        a = a + steps[..., : model.size]
    if batch.j is not None:
        b = b + steps[..., -model.size :]
    change = batch.difference(centre, batch.residual(a, b, model))  # (2 size, M, m)

    shift = change.mean(axis=0)
    odd, even = (change[:size] - change[size:]) / 2, (change[:size] + change[size:]) / 2 - shift
    slope = np.einsum("pmk,mp,msp->mks", odd, 1 / radii, axes)
    return replace(
        plain,
        residual=batch.difference(plain.residual, shift),
        by_i=slope[:, :, : model.size],
        by_j=slope[:, :, model.size :] if paired else plain.by_j,
        noise=as_matrices(plain.noise) + np.einsum("pmk,pml->mkl", even, even) / size,
    )
