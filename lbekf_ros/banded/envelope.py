"""The shape of a band whose width varies along the diagonal."""

from collections.abc import Sequence

import numpy as np

from lbekf_ros.arrays import Ints, Mask


class Envelope:
    """Which entries of a symmetric matrix are stored, and where in a flat buffer.

    The rows are cut into panels. Panel k holds rows `starts[k]:starts[k + 1]` and, of those rows,
    columns `starts[k]:ends[k]`: a square block on the diagonal, then the panel's *window*.
    Ends never decrease, so the stored entries form a staircase::

        D D W W W . . .
        D D W W W . . .
        . . D D W W W .
        . . D D W W W .
    """

    def __init__(self, starts: Ints | Sequence[int], ends: Ints | Sequence[int]) -> None:
        self.starts: Ints = np.asarray(starts, dtype=np.intp)
        self.ends: Ints = np.maximum.accumulate(
            np.maximum(np.asarray(ends, dtype=np.intp), self.starts[1:])
        )
        first, heights = self.starts[:-1], np.diff(self.starts)
        widths = self.ends - first
        self.offsets: Ints = np.concatenate([[0], np.cumsum(heights * widths)])
        self.size = int(self.starts[-1])
        self.entries = int(self.offsets[-1])
        self.cost = float(heights @ np.square(widths, dtype=float))  # of a sweep, up to a constant
        self.bandwidth = int(widths.max(initial=1)) - 1
        # (first row, first column of the window, end of the window) of each panel
        self.spans: list[tuple[int, int, int]] = list(
            zip(first.tolist(), self.starts[1:].tolist(), self.ends.tolist())
        )
        self.row_ends: Ints = np.repeat(self.ends, heights)
        self._stride = np.repeat(heights, heights)
        self._base = np.arange(self.size) + np.repeat(
            self.offsets[:-1] - first * (heights + 1), heights
        )

    @property
    def is_full(self) -> bool:
        """Whether every entry of the matrix is stored."""
        return self.bandwidth + 1 >= self.size and bool((self.ends == self.size).all())

    def holds(self, a: Ints, b: Ints) -> Mask:
        """Whether the entries (a, b) are stored."""
        held: Mask = np.maximum(a, b) < self.row_ends[np.minimum(a, b)]
        return held

    def locate_upper(self, rows: Ints, columns: Ints) -> Ints:
        """Buffer positions of stored entries on or above the diagonal, or in a diagonal block."""
        where: Ints = self._base[rows] + self._stride[rows] * columns
        return where

    def locate(self, a: Ints, b: Ints) -> Ints:
        """Buffer positions of stored entries on either side of the diagonal."""
        return np.where(a <= b, self.locate_upper(a, b), self.locate_upper(b, a))

    def locate_blocks(self, rows: Ints, columns: Ints, size: int) -> Ints:
        """`locate_upper` for M square blocks, each within one panel, by their corners.

        Returns (size, size, M).
        """
        stride, within = self._stride.take(rows), np.arange(size)[:, None]
        corners = self._base.take(rows) + stride * columns
        where: Ints = (corners + stride * within)[None] + within[:, None]
        return where

    def stretched(self, rows: Ints, ends: Ints) -> "Envelope":
        """These panels, with each of `rows` stored at least as far as its one of `ends`."""
        wider = self.ends.copy()
        np.maximum.at(wider, np.searchsorted(self.starts, rows, "right") - 1, ends)
        return Envelope(self.starts, wider)
