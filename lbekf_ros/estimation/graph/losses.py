"""The table of robust losses.

A loss ρ(s) is the negative log-likelihood, in nats, of a reading whose residual has the squared
Mahalanobis length s. Its weight 2 ρ′(s) is the share of its information that the reading keeps.
"""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Mask


class Loss:
    """Plain least squares:  ρ = s / 2.  `long` says which readings exceed their expected value."""

    def cost(self, squares: Floats, long: Mask | bool = True) -> Floats:
        """ρ(s)."""
        return squares / 2

    def weight(self, squares: Floats, long: Mask | bool = True) -> Floats:
        """2 ρ′(s), from 0 to 1."""
        return np.ones(squares.shape)


@dataclass(frozen=True)
class Cauchy(Loss):
    """ρ = c² / 2 · ln(1 + s / c²).

    Attributes:
        sigmas: c, the error at which a reading keeps half its weight.
        short_sigmas: c for readings that are too short, if that differs.
        most: the cost past which a reading is simply wrong, and pulls no further.
    """

    sigmas: float
    short_sigmas: float | None = None
    most: float = np.inf

    def _scale(self, long: Mask | bool) -> Floats | float:
        if self.short_sigmas is None:
            return self.sigmas**2
        return np.where(long, self.sigmas**2, self.short_sigmas**2)

    def cost(self, squares: Floats, long: Mask | bool = True) -> Floats:
        scale = self._scale(long)
        return np.asarray(np.minimum(scale / 2 * np.log1p(squares / scale), self.most))

    def weight(self, squares: Floats, long: Mask | bool = True) -> Floats:
        ratio = squares / (scale := self._scale(long))
        return np.asarray((ratio < np.expm1(2 * self.most / scale)) / (1 + ratio))


@dataclass(frozen=True)
class Gated(Loss):
    """Plain up to s = `limit`. Past it, the weight falls with the fourth power of the error.

    A gross error loses its pull, while good readings that it has bent keep some of theirs.
    """

    limit: float

    def cost(self, squares: Floats, long: Mask | bool = True) -> Floats:
        beyond = self.limit * (1 - self.limit / (2 * np.maximum(squares, self.limit)))
        return np.asarray(np.minimum(squares / 2, beyond))

    def weight(self, squares: Floats, long: Mask | bool = True) -> Floats:
        return np.asarray(np.maximum(squares / self.limit, 1.0) ** -2.0)


GAUSSIAN = Loss()
# Any reading that may be an outlier. It is close to Student's t with five degrees of freedom.
HEAVY_TAILED = Cauchy(2.5, most=12.0)
# Ranges, which an obstacle makes long but never short.
BLOCKED_LINKS = Cauchy(1.5, short_sigmas=4.0)


def with_outliers(squares: Floats, outlier_likelihood: Floats | float) -> Floats:
    """The cost of readings that are either Gaussian or outliers, for comparing solutions.

    `outlier_likelihood` is that of the reading as an outlier, over that of a perfect inlier.
    """
    return np.asarray(-np.log(np.exp(-np.minimum(squares, 100.0) / 2) + outlier_likelihood))
