"""Algorithm 1 on whole panels: the banded inverse of a band's maximum-entropy completion.

A panel and its window make a *clique*, all of whose covariance is stored. The band defines a Markov
chain in which the rows that each clique adds to the one before depend on the rest of it alone. The
chain's information matrix is the sum over cliques of V Vᵀ, where V holds the columns for those rows
of R⁻¹, and RᵀR is the clique's covariance.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from lbekf_ros.arrays import Floats
from lbekf_ros.banded.band import Band
from lbekf_ros.banded.kernels import cholesky

_LEAN_SHARE, _LEAN_ABOVE = 0.85, 200  # of a window that is read, once it is this many numbers


def information_roots(covariance: Band, lean: bool = False) -> Iterator[Floats]:
    """V for each panel, with a row for each of its clique's. It has no columns if none are new.

    Args:
        lean: whether to leave out the rim of wide windows, which is then completed too.
    """
    space, reached = np.empty((covariance.envelope.bandwidth + 1) ** 2), 0
    for k, (start, stop, end) in enumerate(covariance.envelope.spans):
        if lean and end - stop > _LEAN_ABOVE:
            end = max(stop + round(_LEAN_SHARE * (end - stop)), stop + _LEAN_ABOVE, reached)
        size, new, reached = end - start, end - reached, end
        root = np.zeros((new, size))
        if new:
            clique = space[: size * size].reshape(size, size).T
            factor, failed = dpotrf(_filled(clique, covariance, k), 0, 0, 1)
            if failed:
                factor = cholesky(_filled(clique, covariance, k))
            root.ravel()[size - new :: size + 1] = 1.0
            dtrsm(1.0, factor, root.T, overwrite_b=1)
        yield root.T


def _filled(clique: Floats, covariance: Band, first: int) -> Floats:
    """`clique`, with the upper triangle of the square that begins at this panel."""
    row, size = 0, len(clique)
    while row < size:
        panel = covariance.panels[first]
        clique[row : row + len(panel), row:] = panel[: size - row, : size - row]
        row, first = row + len(panel), first + 1
    return clique
