"""Argument checks whose errors name the argument."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.errors import LbekfError

# Far beyond any site, and small enough that squares and their products stay finite.
LARGEST = 1e30
SMALLEST_VARIANCE = 1e-30


def _array(name: str, value: ArrayLike) -> Any:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise LbekfError(f"{name} must be a regular array of numbers") from error
    if array.dtype.kind not in "fiu":
        raise LbekfError(f"{name} must be real numbers, got {array.dtype}")
    return array


def numbers(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    """A finite float copy of `value`, of the given shape if there is one."""
    array: Floats = _array(name, value).astype(float)
    if not (np.vdot(array, array) <= LARGEST**2 or (np.abs(array) <= LARGEST).all()):
        raise LbekfError(f"{name} must be finite, and below {LARGEST:g} in size")
    if shape is None or array.shape == shape:
        return array
    if array.shape == (0,) and 0 in shape:  # an empty list has no way to say how wide it is
        return array.reshape(shape)
    raise LbekfError(f"{name} must have shape {shape}, got {array.shape}")


def indices(name: str, value: ArrayLike, count: int | None = None, least: int = 0) -> Ints:
    """A one-dimensional copy of `value` as agent indices, below `count` if there is one."""
    array = _array(name, value)
    if array.ndim > 1 or (array.size and array.dtype.kind == "f"):
        raise LbekfError(f"{name} must be a one-dimensional array of integers")
    result: Ints = array.astype(np.intp).reshape(-1)
    if np.count_nonzero(result < least):
        raise LbekfError(f"{name} must not be negative, got {result.min()}")
    if count is not None:
        within(name, result, count)
    return result


def within(name: str, agents: Ints, count: int) -> None:
    """Refuse indices past the last agent."""
    if np.count_nonzero(agents >= count):
        raise LbekfError(f"{name} names agent {agents.max()}, but there are only {count} agents")


def variances(name: str, value: ArrayLike, count: int, size: int, zero_ok: bool = False) -> Floats:
    """Noise for `count` items of `size` numbers: (count, size) diagonals or (count, size, size).

    Accepts one variance, one for each item, a diagonal for each item, or a matrix for each item.
    """
    array = numbers(name, value)
    least, wording = (0.0, "not be negative") if zero_ok else (SMALLEST_VARIANCE, "be positive")
    if array.shape == (count, size, size):
        return _symmetric(name, array, zero_ok)
    if array.shape not in ((), (count,), (count, size)):
        raise LbekfError(
            f"{name} must be one number or have shape {(count,)}, {(count, size)} "
            f"or {(count, size, size)}, got {array.shape}"
        )
    if array.size and array.min() < least:
        raise LbekfError(f"{name} must {wording}, got {array.min():g}")
    result = np.empty((count, size))
    result[:] = array[:, None] if array.ndim == 1 else array
    return result


def covariances(
    name: str, value: ArrayLike, count: int, size: int, zero_ok: bool = False
) -> Floats:
    """As `variances`, but always (count, size, size)."""
    return as_matrices(variances(name, value, count, size, zero_ok))


def as_matrices(noise: Floats) -> Floats:
    """Diagonals (M, m) as matrices (M, m, m); matrices as they are."""
    if noise.ndim == 3:
        return noise
    count, size = noise.shape
    matrices = np.zeros((count, size * size))
    matrices[:, :: size + 1] = noise
    return matrices.reshape(count, size, size)


def _symmetric(name: str, matrices: Floats, zero_ok: bool) -> Floats:
    scale = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    mirrored = matrices.transpose(0, 2, 1)
    if (np.abs(matrices - mirrored) > 1e-6 * scale).any():
        raise LbekfError(f"{name} must be symmetric")
    matrices = (matrices + mirrored) / 2
    slack = 1e-10 * scale + SMALLEST_VARIANCE if zero_ok else -SMALLEST_VARIANCE / 2
    try:
        np.linalg.cholesky(matrices + slack * np.eye(matrices.shape[1]))
    except np.linalg.LinAlgError:
        wording = "semidefinite" if zero_ok else "definite"
        raise LbekfError(f"{name} must be positive {wording}") from None
    return matrices
