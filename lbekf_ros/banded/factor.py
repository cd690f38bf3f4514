"""Block factorization of a banded information matrix: solves, and the band of its inverse."""

from collections.abc import Iterable, Iterator

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.band import Band
from lbekf_ros.banded.envelope import Envelope
from lbekf_ros.banded.kernels import inverse_root, routine
from lbekf_ros.banded.workspace import Slider

# A permuted panel whose rows lay more than this many bandwidths apart is found by a solve.
_WIDENING_LIMIT = 3
_LEAST_SOLVE = 128  # columns; with fewer, a solve spends its time between BLAS calls


class Factor:
    """The block LDLᵀ factorization of ΣVVᵀ + S, for the roots V of a completion and a banded S.

    S has the panels of the completed band, and may have wider windows. Each is overwritten by the
    inverse of its pivot and, in its window, the gain: minus that inverse times the pivot's coupling
    to the window. The sweeps work in the precision of V and S, and give results in double.
    """

    def __init__(self, roots: Iterable[Floats], information: Band) -> None:
        self.envelope = information.envelope
        self._panels = information.panels
        self._kind = kind = information.data.dtype
        gemm, trmm = routine("gemm", kind), routine("trmm", kind)
        slider = Slider(self.envelope.bandwidth + 1, self.envelope.size, False, kind)
        height = width = 0
        for panel, root in zip(self._panels, roots, strict=True):
            slider.forward(height, width - height, panel.shape[1])
            height, width = panel.shape
            slider.add_gram(0, root.T, 1.0)
            panel += slider.square[:height]
            block, gain = panel[:, :height], panel[:, height:]
            whiten = inverse_root(block)
            gemm(1.0, whiten, whiten, 0.0, block, 0, 1, 1)
            if width > height:
                trmm(1.0, whiten, gain, 0, 0, 1, 0, 1)
                slider.add_gram(height, gain, -1.0)
                trmm(-1.0, whiten, gain, 0, 0, 0, 0, 1)

    def solve(self, right: Floats) -> Floats:
        """The inverse times `right`, of shape (n, k)."""
        result = np.array(right, dtype=self._kind, order="C")
        x, gemm = result.T, routine("gemm", self._kind)
        steps = list(zip(self._panels, self.envelope.spans)) if result.size else []
        for panel, (start, stop, end) in steps:
            if end > stop:
                gemm(1.0, x[:, start:stop], panel[:, stop - start :], 1.0, x[:, stop:end], 0, 0, 1)
        for panel, (start, stop, end) in reversed(steps):
            result[start:stop] = panel @ result[start:end]
        return result.astype(float, copy=False)

    def inverse_band(self) -> Band:
        """The exact band of the inverse."""
        if len(self._panels) == 1:
            return Band(self.envelope, self._panels[0].ravel("F").astype(float))
        result = Band(self.envelope, np.empty(self.envelope.entries))
        for k, square in self._squares(self.envelope):
            result.panels[k][:] = square[: len(result.panels[k])]
        return result

    def permuted_inverse_band(self, target: Envelope, source: Ints) -> Band:
        """The exact band in `target` of the inverse, with row `source[r]` moved to row r."""
        # Each new panel is cut from the square of the old panel that holds its lowest row.
        edges = np.column_stack([target.starts[:-1], target.ends]).ravel()
        padded = np.append(source, 0)  # The last edge is one past the end.
        lowest, highest = (way.reduceat(padded, edges)[::2] for way in (np.minimum, np.maximum))
        homes = np.searchsorted(self.envelope.starts, lowest, "right") - 1
        widest = _WIDENING_LIMIT * max(self.envelope.bandwidth, target.bandwidth)
        near = highest - self.envelope.starts[homes] <= widest
        result = Band(target, np.empty(target.entries))
        if near.any():
            guests: list[list[int]] = [[] for _ in self._panels]
            for new in np.flatnonzero(near).tolist():
                guests[homes[new]].append(new)
            wider = self.envelope.stretched(lowest[near], highest[near] + 1)
            for k, square in self._squares(wider):
                for new in guests[k]:
                    start, stop, end = target.spans[new]
                    rows = source[start:end] - wider.spans[k][0]
                    result.panels[new].T[:] = square.T[rows[: stop - start]].T.take(rows, axis=0)
        # Each other panel takes a solve. So a wholly new order costs O(n² L), but no more memory.
        first, solved = 0, np.zeros((target.size, 0))
        for new in np.flatnonzero(~near).tolist():
            start, stop, end = target.spans[new]
            if stop > first + solved.shape[1]:
                first, rows = start, source[start : max(stop, start + _LEAST_SOLVE)]
                unit = np.zeros((target.size, len(rows)))
                unit[rows, np.arange(len(rows))] = 1.0
                solved = self.solve(unit)
            result.panels[new][:] = solved[source[start:end], start - first : stop - first].T
        return result

    def _squares(self, envelope: Envelope) -> Iterator[tuple[int, Floats]]:
        """Takahashi's backward sweep: for each panel, the inverse on its rows and its window's.

        `envelope` has our panels, and windows at least as wide. A square lasts until the next.
        """
        slider = Slider(envelope.bandwidth + 1, envelope.size, True, self._kind)
        for k in reversed(range(len(self._panels))):
            factor, (_, stop, end) = self._panels[k], envelope.spans[k]
            height = len(factor)
            slider.back(height, end - stop)
            square, gain = slider.square, factor[:, height:]
            cross, coupled = square[height:, :height], gain.shape[1]
            np.matmul(square[height:, height : height + coupled], gain.T, out=cross)
            square[:height, height:] = cross.T
            block = gain @ cross[:coupled]
            block += factor[:, :height]
            block *= 0.5
            np.add(block, block.T, out=square[:height, :height])
            yield k, square
