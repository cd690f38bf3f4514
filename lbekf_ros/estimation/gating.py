"""The chi-square gate, and robust weights for what a wide prior lets through it."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.special import chdtri

from lbekf_ros.arrays import Floats, Mask, row_sums
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.graph.losses import BLOCKED_LINKS, Gated
from lbekf_ros.estimation.system import JointCovariance, Linearized
from lbekf_ros.estimation.validation import as_matrices


@dataclass
class Innovations:
    """How the M readings of one batch compared with the estimate before the update."""

    residual: Floats  # (M, m), measured minus expected
    spread: Floats  # (M, m), the variance of the expected value
    nis: Floats  # (M,), normalized innovation squared
    accepted: Mask  # (M,)
    # (M, m, s), of the expected value by agent `i`'s state; by `j`'s if `i` holds anchors
    jacobian: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    # (M, m), the residual that is left after the update
    remaining: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    jacobians: list[Floats] = field(default_factory=list)  # by the state at each end

    @classmethod
    def none(cls, batch: Batch) -> "Innovations":
        """For a batch without readings."""
        return cls(batch.value, batch.value, np.zeros(0), np.zeros(0, dtype=bool))


@cache
def chi_square_limit(probability: float, freedom: int) -> float:
    """The value that a chi-square variable stays below with this probability."""
    return float(chdtri(freedom, 1.0 - probability))


def squared_distance(residual: Floats, covariance: Floats) -> Floats:
    """Squared Mahalanobis lengths, (M,), under diagonals (M, m) or matrices (M, m, m)."""
    if covariance.ndim == 2 or residual.shape[1] == 1:
        scaled = residual / covariance.reshape(residual.shape)
    else:
        scaled = np.asarray(np.linalg.solve(covariance, residual[:, :, None]))[:, :, 0]
    return row_sums(residual * scaled)


def judge(part: Linearized, covariance: JointCovariance, probability: float) -> Innovations:
    """Accept the readings that the estimate and their own noise can explain."""
    spread = part.spread(covariance)
    nis = np.abs(squared_distance(part.residual, spread + as_matrices(part.noise)))
    accepted = nis <= chi_square_limit(probability, part.residual.shape[1])
    spread = spread.diagonal(axis1=1, axis2=2)
    return Innovations(
        part.residual, spread, nis, accepted, part.slopes[0], jacobians=part.jacobians
    )


def robust_weights(part: Linearized, remaining: Floats, probability: float) -> Floats:
    """Weights by the residual that each reading has `remaining` after an update."""
    loss = Gated(chi_square_limit(probability, part.residual.shape[1]))
    return loss.weight(squared_distance(remaining, part.noise))


def tail_weights(remaining: Floats, redundant: Mask | None) -> Floats:
    """Cauchy weights for the `redundant` readings, scaled by their median, with a mean of 1."""
    weights = np.ones(len(remaining))
    if redundant is not None:
        squares = np.square(remaining[redundant]).sum(axis=1)
        cauchy = BLOCKED_LINKS.weight(squares / (np.median(squares) + 1e-12))
        weights[redundant] = cauchy / cauchy.mean()
    return weights


def worth_repeating(part: Linearized, verdict: Innovations, old: Floats, new: Floats) -> bool:
    """Whether new weights differ enough, on readings that move the estimate, to update again."""
    noise = as_matrices(part.noise).diagonal(axis1=1, axis2=2)
    pull = (verdict.spread / noise).max(axis=1) * (1.0 if part.weight is None else part.weight)
    changed = np.maximum(old, new) > 3 * np.minimum(old, new)
    return bool((changed & (pull * np.maximum(old, new) > 0.5)).any())
