"""Unscented linearization: a regression through sigma points, in place of the Jacobian."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.system import JointCovariance, Linearized
from lbekf_ros.estimation.validation import as_matrices


def unscented(batch: Batch, mean: Floats, model: Model, covariance: JointCovariance) -> Linearized:
    """Fit each reading over the joint uncertainty of its agents.

    The points are those of the cubature rule, whose weights are all positive. What the fitted
    line leaves unexplained is added to the reading's noise, so the result is as sparse as H.
    """
    plain = Linearized.of(batch, mean, model, covariance.parameters)
    count, ends = len(batch), len(plain.agents)
    joint = np.zeros((count, ends, model.size, ends, model.size))
    for k, agents in enumerate(plain.agents):
        joint[:, k, :, k] = covariance.marginals[agents]
    for a, b, cross in plain.crosses(covariance):
        joint[:, a, :, b], joint[:, b, :, a] = cross, cross.transpose(0, 2, 1)
    size = ends * model.size
    variances, axes = np.linalg.eigh(joint.reshape(count, size, size))
    radii = np.sqrt(size * np.maximum(variances, 1e-14 * variances[:, -1:]))  # (M, size)
    steps = (axes * radii[:, None]).transpose(2, 0, 1)
    steps = np.concatenate([steps, -steps])  # (2 size, M, size)

    states = list(batch.states(mean, model, covariance.parameters))
    centre = batch.residual(*states, model) if batch.terms else plain.residual
    moving = [(k, end) for k, end in enumerate(batch.ends) if end.agents is not None]
    for (k, end), step in zip(moving, np.split(steps, ends, axis=-1)):
        states[k] = states[k] + (step if end.fixed is None else step * ~end.fixed[:, None])
    change = batch.difference(centre, batch.residual(*states, model))  # (2 size, M, m)

    shift = change.mean(axis=0)
    odd, even = (change[:size] - change[size:]) / 2, (change[:size] + change[size:]) / 2 - shift
    slope = np.einsum("pmk,mp,msp->mks", odd, 1 / radii, axes)
    return replace(
        plain,
        residual=batch.difference(plain.residual, shift),
        slopes=np.split(slope, ends, axis=-1),
        noise=as_matrices(plain.noise) + np.einsum("pmk,pml->mkl", even, even) / size,
    )
