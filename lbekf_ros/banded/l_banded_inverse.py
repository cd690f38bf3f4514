"""The paper's Algorithm 1, L-banded matrix inversion, with a scalar bandwidth."""

import numpy as np
from scipy.linalg.blas import dtrsv

from lbekf_ros.arrays import Floats
from lbekf_ros.banded.kernels import inverse
from lbekf_ros.errors import LbekfError, NumericalError

_BATCH_ENTRIES = 4_000_000


def l_banded_inverse(matrix: Floats, bandwidth: int) -> Floats:
    """The inverse, of bandwidth L, of the completion of a positive definite matrix's L-band.

    Algorithm 1 adds the inverse of each window of L + 1 rows and subtracts that of its overlap
    with the window before. Each such pair comes to v vᵀ, where v is the last column of the
    inverse of the window's Cholesky factor, so one triangular solve a window gives the same sum.
    """
    if bandwidth < 0:
        raise LbekfError(f"bandwidth must not be negative, got {bandwidth}")
    size = len(matrix)
    width = min(bandwidth + 1, size)
    result = np.zeros((size, size))
    if not size:
        return result
    step = max(1, _BATCH_ENTRIES // width**2)
    try:
        result[:width, :width] = inverse(matrix[:width, :width])
        for first in range(1, size - width + 1, step):
            count = min(step, size - width + 1 - first)
            part = slice(first, first + count + width - 1)
            _add_windows(matrix[part, part], width, result[part, part])
    except np.linalg.LinAlgError as error:
        raise NumericalError("a window of the matrix is not positive definite") from error
    return result


def _add_windows(matrix: Floats, width: int, total: Floats) -> None:
    count = len(matrix) - width + 1
    down, across = matrix.strides
    windows = np.lib.stride_tricks.as_strided(
        matrix, (count, width, width), (down + across, down, across), writeable=False
    )
    last = np.zeros(width)
    last[-1] = 1.0
    columns = [dtrsv(root.T, last) for root in np.linalg.cholesky(windows)]
    shifted = np.zeros((count, len(matrix)))
    rows = np.arange(count)[:, None]
    shifted[rows, rows + np.arange(width)] = columns
    total += shifted.T @ shifted
