"""One update's posterior: a banded inverse, plus slow modes, minus what long links add."""

from contextlib import suppress

import numpy as np
from scipy.sparse import csr_matrix

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.band import Band
from lbekf_ros.banded.completion import information_roots
from lbekf_ros.banded.envelope import Envelope
from lbekf_ros.banded.factor import Factor
from lbekf_ros.banded.kernels import SINGLE_LIMIT
from lbekf_ros.errors import NumericalError
from lbekf_ros.estimation.system import System

_SINGLE_RANGE = 1e-9, 1e9  # of variances whose products single precision holds with room to spare


class Posterior:
    """M = A + W Wᵀ, exact for the prior `completion(band) + U Uᵀ`.

    A is the posterior of the band alone: (J + S)⁻¹, held as a factorization, less Z Zᵀ for the
    `outside` rows, which do not fit `envelope`. All is in label order.

    Args:
        rough: whether single precision may be used, where the numbers allow it.
        lean: whether to forget the rim of a wide band.

    Attributes:
        modes: W, what remains of the modes U.
    """

    def __init__(
        self,
        band: Band,
        modes: Floats,
        envelope: Envelope,
        inside: System,
        outside: System | None = None,
        rough: bool = False,
        lean: bool = False,
    ) -> None:
        size = envelope.size
        information = Band.gram(envelope, inside.columns(), inside.values)
        far = None if outside is None else outside.matrix(size)
        pull = np.zeros(modes.shape)  # S U
        if modes.size:
            near = inside.matrix(size)
            pull = near.T @ (near @ modes)
            if far is not None:
                pull += far.T @ (far @ modes)
        rough = rough and _is_mild(band, information, far, np.einsum("nk,nk->k", modes, pull))
        self._factor = _factor(band, information, rough, lean)
        self.modes = self._minus = np.zeros((size, 0))
        if far is not None:
            gain = self._factor.solve(far.T.toarray())
            self._minus = gain @ _damping(far @ gain)
        if modes.size:
            remains = self.times(pull)
            np.subtract(modes, remains, out=remains)  # A J U
            self.modes = remains @ _damping(pull.T @ remains)

    def times(self, columns: Floats) -> Floats:
        """M times `columns`, (n, k)."""
        product = self._factor.solve(columns)
        if self.modes.size:
            product += self.modes @ (self.modes.T @ columns)
        if self._minus.size:
            product -= self._minus @ (self._minus.T @ columns)
        return product

    def band(self, target: Envelope | None = None, source: Ints | None = None) -> Band:
        """The exact band of A; or, after moving row `source[r]` to row r, that in `target`."""
        if target is None or source is None:
            band, minus = self._factor.inverse_band(), self._minus
        else:
            band, minus = self._factor.permuted_inverse_band(target, source), self._minus[source]
        band.add_outer(minus, -1.0)
        return band


def _is_mild(band: Band, information: Band, far: csr_matrix | None, by_mode: Floats) -> bool:
    """Whether single precision will do.

    No row or mode may gain so much that its posterior is lost, nor all so little that rounding
    would be the update's main effect.
    """
    variances, gained, (least, most) = band.diagonal(), information.diagonal(), _SINGLE_RANGE
    if far is not None:
        gained += np.bincount(far.indices, far.data**2, len(gained))
    gain = max((variances * gained).max(), by_mode.max(initial=0.0))
    in_range = least < variances.min() and variances.max() < most
    return bool(in_range and 1 / SINGLE_LIMIT < gain < SINGLE_LIMIT)


def _factor(band: Band, information: Band, single: bool, lean: bool) -> Factor:
    if single:
        with suppress(NumericalError):
            return Factor(information_roots(band.single(), lean), information.single())
    return Factor(information_roots(band, lean), information)


def _damping(core: Floats) -> Floats:
    """T with T Tᵀ = (I + core)⁻¹, for a core that is positive semidefinite but for rounding."""
    values, vectors = np.linalg.eigh((core + core.T) / 2)
    return np.asarray(vectors / np.sqrt(1.0 + np.maximum(values, 0.0)))
