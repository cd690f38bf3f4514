"""One update's posterior: a banded inverse, plus slow modes, minus what long links add."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.band import Band
from lbekf_ros.banded.completion import information_roots
from lbekf_ros.banded.envelope import Envelope
from lbekf_ros.banded.factor import Factor
from lbekf_ros.estimation.system import System


class Posterior:
    """M = A + W Wᵀ - Z Zᵀ, exact for the prior `completion(band) + U Uᵀ`.

    A = (J + S)⁻¹ is held as a factorization. W is what remains of the modes U, and Z is the
    low-rank update by the `outside` rows, which do not fit `envelope`. All is in label order.
    """

    def __init__(
        self,
        band: Band,
        modes: Floats,
        envelope: Envelope,
        inside: System,
        outside: System | None = None,
    ) -> None:
        size = envelope.size
        information = Band.gram(envelope, inside.columns(), inside.values)
        self._factor = Factor(information_roots(band), information)
        self._plus = self._minus = np.zeros((size, 0))
        if modes.size:
            jacobian = inside.matrix(size)
            pull = (jacobian.T @ jacobian) @ modes  # S U
            remains = modes - self._factor.solve(pull)  # A J U
            self._plus = remains @ _damping(pull.T @ remains)
        if outside is not None:
            jacobian = outside.matrix(size)
            gain = self.times(jacobian.T.toarray())
            self._minus = gain @ _damping(jacobian @ gain)

    def times(self, columns: Floats) -> Floats:
        """M times `columns`, (n, k)."""
        product = self._factor.solve(columns)
        if self._plus.size:
            product += self._plus @ (self._plus.T @ columns)
        if self._minus.size:
            product -= self._minus @ (self._minus.T @ columns)
        return product

    def band(self, target: Envelope | None = None, source: Ints | None = None) -> Band:
        """The exact band of M; or, after moving row `source[r]` to row r, that in `target`."""
        if target is None or source is None:
            band, plus, minus = self._factor.inverse_band(), self._plus, self._minus
        else:
            band = self._factor.permuted_inverse_band(target, source)
            plus, minus = self._plus[source], self._minus[source]
        band.add_outer(plus)
        band.add_outer(minus, -1.0)
        return band


def _damping(core: Floats) -> Floats:
    """T with T Tᵀ = (I + core)⁻¹, for a core that is positive semidefinite but for rounding."""
    values, vectors = np.linalg.eigh((core + core.T) / 2)
    return np.asarray(vectors / np.sqrt(1.0 + np.maximum(values, 0.0)))
