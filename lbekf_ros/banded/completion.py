"""Algorithm 1 on whole panels: the banded inverse of a band's maximum-entropy completion.

A panel and its window make a *clique*, all of whose covariance is stored. The band defines a Markov
chain in which the rows that each clique adds to the one before depend on the rest of it alone. The
chain's information matrix is the sum over cliques of V Vᵀ, where V holds the columns for those rows
of R⁻¹, and RᵀR is the clique's covariance.
"""

from collections.abc import Iterator

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.banded.band import Band
from lbekf_ros.banded.kernels import SINGLE_LIMIT, cholesky, routine
from lbekf_ros.errors import NumericalError

_LEAN_SHARE, _LEAN_ABOVE = 0.85, 200  # of a window that is read, once it is this many numbers
_TOO_COARSE = "the covariance needs double precision"


def information_roots(covariance: Band, lean: bool = False) -> Iterator[Floats]:
    """V for each panel, with a row for each of its clique's. It has no columns if none are new.

    V has the band's precision. If that is single, an ill-conditioned clique is a
    `NumericalError`, at the latest after the last V.

    Args:
        lean: whether to leave out the rim of wide windows, which is then completed too.
    """
    envelope, kind, reached = covariance.envelope, covariance.data.dtype, 0
    potrf, trsm = routine("potrf", kind), routine("trsm", kind)
    space = np.empty((envelope.bandwidth + 1) ** 2, kind)
    single, pivots = kind == np.float32, np.empty(envelope.size)
    for k, (start, stop, end) in enumerate(envelope.spans):
        if lean and end - stop > _LEAN_ABOVE:
            end = max(stop + round(_LEAN_SHARE * (end - stop)), stop + _LEAN_ABOVE, reached)
        size, new, reached = end - start, end - reached, end
        root = np.zeros((size, new), kind)
        if new:
            # The factor is Rᵀ: OpenBLAS finds a lower one, and solves from the right, faster.
            factor, failed = potrf(_clique(covariance, k, size, space).T, 1, 0, 1)
            if failed and single:
                raise NumericalError(_TOO_COARSE)
            if failed:
                factor = cholesky(_clique(covariance, k, size, space)).T
            pivots[end - new : end] = factor.diagonal()[-new:]
            root[-new:].ravel()[:: new + 1] = 1.0
            trsm(1.0, factor, root.T, side=1, lower=1, overwrite_b=1)
        yield root
    if single and not (SINGLE_LIMIT * pivots**2 > covariance.diagonal()).all():
        raise NumericalError(_TOO_COARSE)


def _clique(covariance: Band, first: int, size: int, space: Floats) -> Floats:
    """The upper triangle of the square that begins at this panel, copied into `space`."""
    clique, row = space[: size * size].reshape(size, size), 0
    while row < size:
        panel = covariance.panels[first]
        clique[row : row + len(panel), row:] = panel[: size - row, : size - row]
        row, first = row + len(panel), first + 1
    return clique
