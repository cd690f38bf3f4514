"""Slow modes: the shifts and bends of the whole fleet, which no band can hold.

They are the leading eigenvectors of the fleet's correlation matrix. Working on correlations
rather than covariances puts headings and metres on one scale, and keeps a single lost agent
from taking a mode for itself.
"""

from collections.abc import Callable

import numpy as np

from lbekf_ros.arrays import Floats

# Modes start when this share of the variance of a common shift lies outside the band, or sooner
# if the share times the turnover reaches the second: it is process noise that makes a band forget.
_START_SHARE, _START_LOSS = 0.3, 0.03
_HYSTERESIS = 0.73
_FIRST_ITERATIONS = 6
_SLOW_TURNOVER = 0.3  # Below it a band forgets so slowly that fewer modes do, down to a third.
_MOST_STALENESS, _MOST_ADDED = 0.5, 8


def automatic_count(agents: int, size: int, share: float, turnover: float, carrying: bool) -> int:
    """How many modes to carry: none while the band holds the fleet's correlation by itself.

    Args:
        share: of the variance of a common shift, the part that lies outside the band.
        turnover: of an agent's next predicted variance, the part that will be process noise.
    """
    need = share * max(1 / _START_SHARE, turnover / _START_LOSS)
    if need < (_HYSTERESIS if carrying else 1.0):
        return 0
    fewer = np.clip(np.sqrt(turnover / _SLOW_TURNOVER), 1 / 3, 1.0) if carrying else 1.0
    return 8 * round(max(fewer * np.clip(size * np.sqrt(agents), 40, 160), 24) / 8)


def still_serve(staleness: float, added: int) -> bool:
    """Whether modes need not be found anew yet.

    Args:
        staleness: the sum, over the updates since they were, of the share of variance each took.
        added: columns that other common errors have added to them since.
    """
    return staleness < _MOST_STALENESS and added <= _MOST_ADDED


def extract(
    times: Callable[[Floats], Floats], sigma: Floats, basis: Floats, count: int
) -> tuple[Floats, Floats]:
    """One step of subspace iteration on a covariance M, given as its product `times`.

    Args:
        sigma: (n,), the roots of M's diagonal.
        basis: (n, k), from the step before. It is cut or filled up to `count` columns.

    Returns:
        U, (n, count), with M - U Uᵀ positive definite; and the next basis. U takes each mode
        down to the weakest one's level only: a band with holes in its spectrum completes badly.
    """
    basis = basis[:, basis.any(axis=0)]  # a mode is gone once all of its agents have left
    missing = count - basis.shape[1]
    if missing > 0:
        basis = np.hstack([basis, np.random.default_rng(0).normal(size=(len(sigma), missing))])
    basis, scale = basis[:, :count], sigma[:, None]
    for _ in range(_FIRST_ITERATIONS if missing > count // 4 else 1):
        image = times(basis / scale) / scale
        values, vectors = _ritz_pairs(basis, image)
        basis = image @ (vectors / values)
    return basis * np.sqrt(values - values[-1]) * scale, basis


def _ritz_pairs(basis: Floats, image: Floats) -> tuple[Floats, Floats]:
    """Eigenpairs within the span of `basis`, largest first, without directions that it has lost."""
    lengths, axes = np.linalg.eigh(basis.T @ basis)
    sound = lengths > 1e-10 * lengths[-1]
    orthonormal = axes[:, sound] / np.sqrt(lengths[sound])
    values, vectors = np.linalg.eigh(orthonormal.T @ (basis.T @ image) @ orthonormal)
    values = np.maximum(values[::-1], 1e-12 * values[-1])
    return values, orthonormal @ vectors[:, ::-1]
