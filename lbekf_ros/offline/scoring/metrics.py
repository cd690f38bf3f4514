"""Accuracy (RMSE) and consistency (NEES) of position estimates.

Here e is a position error in d dimensions, and P is the covariance that was reported with it.
"""

import numpy as np
from scipy.special import chdtri

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.geometry import rigid_fit


def rmse(errors: Floats) -> float:
    """The root mean square error, sqrt(mean |e|²), of errors (M, d)."""
    return float(np.sqrt(np.mean(np.sum(errors**2, axis=-1))))


def nees(errors: Floats, covariances: Floats) -> Floats:
    """The normalized estimation error squared, eᵀ P⁻¹ e, of errors (M, d) with P (M, d, d).

    For a consistent filter it is chi-squared with d degrees of freedom, so its mean is d.
    """
    weighted = np.linalg.solve(covariances, errors[..., None])[..., 0]
    return np.asarray(np.sum(errors * weighted, axis=-1))


def nees_bound_95(dimension: int) -> float:
    """The NEES that a consistent filter stays below 95% of the time."""
    return float(chdtri(dimension, 0.05))


def share_inside(errors: Floats, covariances: Floats) -> float:
    """The share of errors (M, d) that lie inside their 95% ellipses."""
    return float(np.mean(nees(errors, covariances) <= nees_bound_95(errors.shape[-1])))


def position_variances(covariances: Floats) -> Floats:
    """trace(P), which is the |e|² to expect, of covariances (..., d, d)."""
    return np.asarray(np.trace(covariances, axis1=-2, axis2=-1))


def aligned(true: Floats, estimated: Floats, turning: bool = True) -> Floats:
    """`true` positions, (N, d), moved rigidly to fit `estimated` in the least-squares sense.

    A fleet in a frame of its own is scored after this fit. It translates and, if `turning`,
    rotates about the vertical. It never reflects, so a mirror image still counts as an error.
    Rows of `true` with NaN take no part in the fit.
    """
    known = np.isfinite(true).all(axis=1)
    if not known.any():
        return true
    centred = true - true[known].mean(axis=0)
    if turning:
        turn, _ = rigid_fit(true[known, :2], estimated[known, :2])
        centred[:, :2] = centred[:, :2] @ turn
    return np.asarray(centred + estimated[known].mean(axis=0))


def ratio(part: float, whole: float) -> float | None:
    """`part / whole`, or None if `whole` is zero."""
    return float(part / whole) if whole else None


class Score:
    """Running sums for each agent's RMSE and NEES. They take the same memory for any run."""

    def __init__(self, agents: int, dimension: int) -> None:
        self._agents, self._dimension = agents, dimension
        self._nees_bound = nees_bound_95(dimension)
        # The rows are the count, Σ |e|², Σ NEES, and the count inside the 95% bound.
        self._sums = np.zeros((4, agents))

    def add(self, agents: Ints, errors: Floats, covariances: Floats) -> None:
        """Count errors (M, d) with their covariances (M, d, d), for agent indices (M,)."""
        squared = np.sum(errors**2, axis=1)
        normalized = nees(errors, covariances)
        terms = (np.ones(len(agents)), squared, normalized, normalized <= self._nees_bound)
        self._sums += [np.bincount(agents, term, minlength=self._agents) for term in terms]

    def figures(self, agent: int | None = None) -> dict[str, float | None]:
        """The metrics of one agent or of all, for a summary. None where nothing was scored."""
        sums = self._sums.sum(axis=1) if agent is None else self._sums[:, agent]
        samples, squared, normalized, inside = sums.tolist()
        return {
            "rmse_m": (squared / samples) ** 0.5 if samples else None,
            "nees_per_dof": normalized / samples / self._dimension if samples else None,
            "inside_95_share": ratio(inside, samples),
            "scored_poses": int(samples),
        }
