"""Storage for the band of a symmetric matrix."""

import numpy as np
from scipy.linalg.blas import dgemm

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.envelope import Envelope

_FLOOR = 1e-16  # in single precision, products of smaller numbers are subnormal, and slow


class Band:
    """The entries of a symmetric matrix that lie in an envelope, in one flat buffer.

    `panels[k]` is a Fortran-ordered view, so that BLAS takes its diagonal block and its window
    without a copy. Diagonal blocks hold both of their triangles.
    """

    def __init__(self, envelope: Envelope, data: Floats | None = None) -> None:
        self.envelope = envelope
        self.data: Floats = np.zeros(envelope.entries) if data is None else data
        offsets = envelope.offsets.tolist()
        self.panels: list[Floats] = [
            self.data[begin:finish].reshape(end - start, stop - start).T
            for begin, finish, (start, stop, end) in zip(offsets, offsets[1:], envelope.spans)
        ]

    def __reduce__(self) -> tuple[type["Band"], tuple[Envelope, Floats]]:
        """A copy makes its panels anew: copied one by one, they would not be views of its data."""
        return Band, (self.envelope, self.data)

    @classmethod
    def gram(cls, envelope: Envelope, columns: Ints, values: Floats) -> "Band":
        """HᵀH for a sparse H, with only the upper triangle of each diagonal block filled.

        `columns` and `values` are (c, R): the c entries of each of H's R rows, with the columns
        of the nonzero entries in ascending order.
        """
        where = [envelope.locate_upper(first, columns[k:]) for k, first in enumerate(columns)]
        products = [first * values[k:] for k, first in enumerate(values)]
        sums = np.bincount(
            np.concatenate(where, None), np.concatenate(products, None), envelope.entries
        )
        return cls(envelope, sums.astype(float, copy=False))

    def single(self) -> "Band":
        """A copy in single precision, for the sweeps."""
        return Band(self.envelope, np.add(self.data, _FLOOR, dtype=np.float32))

    def diagonal(self) -> Floats:
        """The main diagonal."""
        rows = np.arange(self.envelope.size)
        return self.data[self.envelope.locate_upper(rows, rows)]

    def gather(self, rows: Ints, columns: Ints) -> Floats:
        """The submatrix on `rows` and `columns`, all of whose entries must be stored."""
        return self.data.take(self.envelope.locate(columns[:, None], rows)).T

    def permuted(self, target: Envelope, source: Ints) -> "Band":
        """The band in `target` of the matrix whose row r is our row `source[r]`.

        A row with source -1 is new, and zero. All other entries must be stored here.
        """
        result = Band(target)
        # Most panels are far from any change: they begin where one of ours does, and have no gap.
        ours = {span[:2]: panel for span, panel in zip(self.envelope.spans, self.panels)}
        gaps = np.concatenate([[0], np.cumsum(np.diff(source) != 1)]).tolist()
        for panel, (start, stop, end) in zip(result.panels, target.spans):
            rows, columns = source[start:stop], source[start:end]
            same = ours.get((int(rows[0]), int(rows[-1]) + 1))
            if same is not None and gaps[start] == gaps[end - 1]:
                panel[:] = same[:, : end - start]
            elif columns.min() >= 0:
                panel[:] = self.gather(rows, columns)
            else:
                old = np.ix_(rows >= 0, columns >= 0)
                panel[old] = self.gather(rows[rows >= 0], columns[columns >= 0])
        return result

    def add_outer(self, columns: Floats, sign: float = 1.0) -> None:
        """Add the band of `sign` C Cᵀ, for C of shape (n, k)."""
        if not columns.size:
            return
        rows = np.ascontiguousarray(columns).T
        for panel, (start, stop, end) in zip(self.panels, self.envelope.spans):
            dgemm(sign, rows[:, start:stop], rows[:, start:end], 1.0, panel, 1, 0, 1)

    def transform(self, blocks: Floats) -> None:
        """Replace A by F A Fᵀ, for a block diagonal F given as (n / s, s, s)."""
        size = blocks.shape[1]
        for panel, (start, stop, end) in zip(self.panels, self.envelope.spans):
            left, right = blocks[start // size : stop // size], blocks[start // size : end // size]
            half = (right @ panel.T.reshape(len(right), size, -1)).reshape(end - start, -1)
            panel[:] = (left @ half.T.reshape(len(left), size, -1)).reshape(panel.shape)

    def quadratic(self, vector: Floats) -> float:
        """xᵀ A x, with the entries outside the band taken as zero."""
        total = 0.0
        for panel, (start, stop, end) in zip(self.panels, self.envelope.spans):
            row = vector[start:stop] @ panel
            total += 2 * float(row @ vector[start:end])
            total -= float(row[: stop - start] @ vector[start:stop])
        return total
