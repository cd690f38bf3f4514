"""Factorizations and BLAS threads. A dense symmetric argument is read from its upper triangle."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import SuperLU, splu

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.errors import NumericalError

# Rounding can leave a matrix whose variances span many decades just short of positive definite.
# Its diagonal is then raised by the smallest of these fractions that mends it.
_LOADINGS = (1e-14, 1e-12, 1e-10, 1e-8)
_SMALL = 128  # rows, up to which OpenBLAS solves for an identity faster than it inverts
_CACHED_ENTRIES = 15_000  # gathered at once, so that they are still in the cache when they are used
_LONG_ROW = 48  # numbers, from which BLAS is faster by dot products than by thin matrices
_MANY_PAIRS = 1 / 8  # the share of all pairs from which it is faster to work out all
_STRIP_ROWS = 80  # of a triangle that is worked on in strips
_BELOW_DIAGONAL = np.tri(_STRIP_ROWS, k=-1, dtype=bool)
# Single precision serves while no variance is this many times what it is given its neighbours, or
# given an update's readings. Results are then good to 10⁻⁴, which is less than a band forgets.
SINGLE_LIMIT = 1e3


@cache
def routine(name: str, kind: "np.dtype[Any]") -> Any:
    """The routine of BLAS or LAPACK for numbers of this kind: `gemm` is `sgemm` or `dgemm`."""
    name = ("s" if kind == np.float32 else "d") + name
    return getattr(blas, name, None) or getattr(lapack, name)


def cholesky(matrix: Floats) -> Floats:
    """Upper triangular R with RᵀR = matrix."""
    potrf = routine("potrf", matrix.dtype)
    root, failed = potrf(matrix)
    if not failed:
        return np.asarray(root)
    for loading in _LOADINGS:
        root, failed = potrf(matrix + np.diag(loading * matrix.diagonal()))
        if not failed:
            return np.asarray(root)
    raise NumericalError("the covariance is not positive definite")


def inverse_root(matrix: Floats) -> Floats:
    """Upper triangular T with T Tᵀ = matrix⁻¹.

    Multiplying by T is two to three times faster in OpenBLAS than solving with its inverse.
    """
    root, kind = cholesky(matrix), matrix.dtype
    if 0 < len(root) <= _SMALL:
        root = routine("trsm", kind)(1.0, root, np.eye(len(root), dtype=kind).T, overwrite_b=1)
    else:
        root = routine("trtri", kind)(root, overwrite_c=1)[0]
    return np.asarray(root)


def inverse(matrix: Floats) -> Floats:
    """The full inverse of a positive definite matrix."""
    return mirrored(lapack.dpotri(cholesky(matrix), overwrite_c=1)[0]).T  # in C's order


def block_products(left: Floats, right: Floats) -> Floats:
    """`left[n] @ right[n].T` for each n, (N, s, s), of two arrays of shape (N, s, k)."""
    if left.shape[2] < _LONG_ROW:
        return np.asarray(left @ right.swapaxes(1, 2))
    return np.asarray(left[:, :, None, None] @ right[:, None, :, :, None])[..., 0, 0]


def pair_products(left: Floats, right: Floats, i: Ints, j: Ints) -> Floats:
    """`block_products(left[i], right[j])`, without holding those two whole."""
    count, size, width = left.shape
    if len(i) > _MANY_PAIRS * count**2:
        whole = left.reshape(count * size, width) @ right.reshape(count * size, width).T
        return np.asarray(whole.reshape(count, size, count, size)[i, :, j])
    result = np.empty((len(i), size, size))
    step = _CACHED_ENTRIES // max(size * width, 1) + 1
    for first in range(0, len(i), step):
        part = slice(first, first + step)
        result[part] = block_products(left.take(i[part], 0), right.take(j[part], 0))
    return result


def add_upper_product(total: Floats, left: Floats, right: Floats) -> Floats:
    """Add `left.T @ right` to the upper triangle of `total`, and to only a little of the lower."""
    for first in range(0, len(total), _STRIP_ROWS):
        rows = slice(first, first + _STRIP_ROWS)
        total[rows, first:] += left[:, rows].T @ right[:, first:]
    return total


def mirrored(matrix: Floats) -> Floats:
    """`matrix`, with its upper triangle copied to its lower in place."""
    for first in range(0, len(matrix), _STRIP_ROWS):
        rows, below = slice(first, first + _STRIP_ROWS), slice(first + _STRIP_ROWS, None)
        block = matrix[rows, rows]
        np.copyto(block, block.T, where=_BELOW_DIAGONAL[: len(block), : len(block)])
        matrix[below, rows] = matrix[rows, below].T
    return matrix


def sparse_factor(matrix: sparse.csc_matrix) -> SuperLU:
    """A factorization of a sparse positive definite matrix. SciPy has no sparse Cholesky."""
    options = {"SymmetricMode": True}
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


@cache
def _blas_libraries() -> list[Any]:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # rosdep has no key for it.
        if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
            logging.getLogger(__name__).warning(
                "BLAS may keep every core busy: install python3-threadpoolctl, "
                "or set OPENBLAS_NUM_THREADS=1"
            )
        return []
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Set the number of BLAS threads in a `with` block, in a few microseconds.

    NumPy and SciPy wheels each bring an OpenBLAS, and their idle threads spin against each other.
    """
    before = [(library, library.get_num_threads()) for library in _blas_libraries()]
    changed = [(library, threads) for library, threads in before if threads != count]
    for library, _ in changed:
        library.set_num_threads(count)
    try:
        yield
    finally:
        for library, threads in changed:
            library.set_num_threads(threads)
