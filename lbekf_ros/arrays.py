"""Array type aliases, and the helpers that every layer needs."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def wrap(angle: Floats | float) -> Floats:
    """Angles in radians, brought into [-π, π)."""
    return np.asarray((angle + np.pi) % (2 * np.pi) - np.pi)


def row_sums(rows: Floats) -> Floats:
    """The sums along a short last axis, several times faster than by `sum` or `einsum`."""
    total = rows[..., 0]
    for column in range(1, rows.shape[-1]):
        total = total + rows[..., column]
    return total


def squared_lengths(vectors: Floats) -> Floats:
    """Of `vectors`, (..., d). NumPy is slow on a short last axis, so this goes column by column."""
    total = np.square(vectors[..., 0])
    for column in range(1, vectors.shape[-1]):
        total += np.square(vectors[..., column])
    return total


def lengths(vectors: Floats) -> Floats:
    """The Euclidean length of `vectors`, (..., d). Faster than `np.linalg.norm`."""
    return np.asarray(np.sqrt(squared_lengths(vectors)))


def or_zero(values: Floats) -> Floats:
    """With zero for whatever is not finite. Several times faster than `np.nan_to_num`."""
    return np.where(np.isfinite(values), values, 0.0)


def clipped(values: Floats, least: Floats | float, most: Floats | float) -> Floats:
    """As `np.clip`, which takes several times as long on a few numbers."""
    return np.asarray(np.minimum(np.maximum(values, least), most))
