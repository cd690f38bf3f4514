"""One update's posterior: a banded inverse, plus slow modes, minus what long links add."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.band import Band
from lbekf_ros.banded.completion import information_roots
from lbekf_ros.banded.envelope import Envelope
from lbekf_ros.banded.factor import Factor
from lbekf_ros.estimation.system import System


class Posterior:
    """M = A + W Wᵀ, exact for the prior `completion(band) + U Uᵀ`.

    A is the posterior of the band alone: (J + S)⁻¹, held as a factorization, less Z Zᵀ for the
    `outside` rows, which do not fit `envelope`. All is in label order.

    Args:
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
        lean: bool = False,
    ) -> None:
        size = envelope.size
        information = Band.gram(envelope, inside.columns(), inside.values)
        self._factor = Factor(information_roots(band, lean), information)
        self.modes = self._minus = np.zeros((size, 0))
        if outside is not None:
            jacobian = outside.matrix(size)
            gain = self._factor.solve(jacobian.T.toarray())
            self._minus = gain @ _damping(jacobian @ gain)
        if modes.size:
            jacobian = inside.matrix(size)
            pull = jacobian.T @ (jacobian @ modes)  # S U
            if outside is not None:
                jacobian = outside.matrix(size)
                pull += jacobian.T @ (jacobian @ modes)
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


def _damping(core: Floats) -> Floats:
    """T with T Tᵀ = (I + core)⁻¹, for a core that is positive semidefinite but for rounding."""
    values, vectors = np.linalg.eigh((core + core.T) / 2)
    return np.asarray(vectors / np.sqrt(1.0 + np.maximum(values, 0.0)))
