"""Calibration parameters as a dense border on any method's covariance.

This is the two-stage Kalman filter. With K parameters θ of covariance C, the agents' error is

    δx = e + G δθ,      cov(x) = B + G C Gᵀ,      cov(x, θ) = G C,

where e is independent of θ. Its covariance B is that of a fleet whose calibration is known, so it
is as sparse as ever and any method can hold it. A step costs O(n K² + K³) more.
"""

from copy import copy
from functools import partial

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.kernels import (
    add_upper_product,
    block_products,
    inverse,
    inverse_root,
    mirrored,
    pair_products,
)
from lbekf_ros.estimation.covariance.interface import Covariance, Joint, Update
from lbekf_ros.estimation.system import System

_COPIES = 6  # borders alive at the peak of a step
_LEAST_DRIFT = 1e-10  # of a parameter's variance; the information form divides by the drift


def bordered(covariance: Covariance) -> Joint:
    """The covariance itself if it can hold parameters; or else with an empty border."""
    return covariance if isinstance(covariance, Joint) else BorderedCovariance(covariance)


class BorderedCovariance(Joint):
    """Any `inner` covariance, with parameters beside it."""

    def __init__(self, inner: Covariance) -> None:
        self.options = inner.options
        self.parameter_covariance = self._information = np.zeros((0, 0))  # C and its inverse
        self._gain = self.border = np.zeros((*inner.marginals.shape[:2], 0))  # G and G C
        self._adopt(inner)

    def _adopt(self, inner: Covariance) -> None:
        self._inner, self.labels, self.statistics = inner, inner.labels, inner.statistics
        self.marginals = inner.marginals + block_products(self.border, self._gain)

    def append(self, mean: Floats, variance: Floats) -> None:
        old, new = len(self.parameters), len(mean)
        count = len(self.labels)
        rows = count * self._gain.shape[1] + old + new
        self.options.require(count, self.statistics.bandwidth, _COPIES * rows * (old + new))
        self.parameters = np.concatenate([self.parameters, mean])
        self.parameter_covariance, self._information = (
            np.pad(matrix, (0, new)) + np.diag(np.pad(diagonal, (old, 0)))
            for matrix, diagonal in (
                (self.parameter_covariance, variance),
                (self._information, 1 / variance),
            )
        )
        self._gain, self.border = (
            np.pad(columns, ((0, 0), (0, 0), (0, new))) for columns in (self._gain, self.border)
        )

    def drift(self, which: Ints, decay: Floats, towards: Floats, variance: Floats) -> None:
        """θ′ = towards + φ (θ − towards) + w for some parameters, with var(w) = q.

        The agents' error depends on the old θ. Given the new values, that has the information
        D = Λ + φ²/q on the rows that drift, where Λ = C⁻¹, and what D leaves open moves into B.
        """
        variance = np.maximum(variance, _LEAST_DRIFT * self.parameter_covariance[which, which])
        coupling = self._information.take(which, axis=0)
        root = inverse_root(coupling.take(which, axis=1) + np.diag(decay**2 / variance))
        coupling = root.T @ coupling
        # This is 1/q − (φ/q)² D⁻¹ on the diagonal, in a form that keeps its digits for a small q.
        own = (root.T * coupling.take(which, axis=1)).sum(axis=0) / variance
        coupling[:, which] = root.T * (-decay / variance)
        shape = self._gain.shape
        gain = self._gain.reshape(-1, shape[2]).copy()
        lost = gain[:, which] @ root
        gain[:, which] = 0.0
        self._gain = (gain - lost @ coupling).reshape(shape)
        information = self._information.copy()
        information[which] = information[:, which] = 0.0
        information -= coupling.T @ coupling
        information[which, which], self._information = own, information

        scale = np.ones(shape[2])
        scale[which] = decay
        self.parameter_covariance = self.parameter_covariance * np.outer(scale, scale)
        self.parameter_covariance[which, which] += variance
        self.border, self.parameters = self.border * scale, self.parameters * scale
        self.parameters[which] += (1 - decay) * towards
        if lost.any():
            self._inner.absorb(lost.reshape(*shape[:2], -1))
        self._adopt(self._inner)

    def transform(self, which: Ints, jacobian: Floats, shift: Floats) -> None:
        back = np.asarray(np.linalg.inv(jacobian), dtype=float)
        self.parameters = self.parameters.copy()
        self.parameters[which] = jacobian @ self.parameters[which] + shift
        self._gain, self.border = self._gain.copy(), self.border.copy()
        self._gain[..., which] = self._gain[..., which] @ back
        self.border[..., which] = self.border[..., which] @ jacobian.T
        self.parameter_covariance = _congruent(self.parameter_covariance, which, jacobian)
        self._information = _congruent(self._information, which, back.T)

    def disturb(self, which: Ints, columns: Floats, shared: Floats) -> None:
        """θ′ = θ + R n and x′ = x + L n, so that δx′ = e + G δθ′ + (L − G R) n.

        Given θ′, the noise n has the information D = I + Rᵀ Λ R and the mean D⁻¹ Rᵀ Λ δθ′. What D
        leaves open moves into B.
        """
        coupling = columns.T @ self._information[which]
        root = inverse_root(np.eye(columns.shape[1]) + coupling[:, which] @ columns)
        lost, coupling = (shared - self._gain[..., which] @ columns) @ root, root.T @ coupling
        self._gain = self._gain + lost @ coupling
        self._information = self._information - coupling.T @ coupling
        self.border, self.parameter_covariance = (
            self.border.copy(),
            self.parameter_covariance.copy(),
        )
        self.border[..., which] += shared @ columns.T
        self.parameter_covariance[np.ix_(which, which)] += columns @ columns.T
        if lost.any():
            self._inner.absorb(lost)
        self._adopt(self._inner)

    def reweigh(self, which: Ints, information: Floats, towards: Floats) -> None:
        total = self._information.copy()
        total[which, which] += information
        self.parameter_covariance, self._information = inverse(total.T), total
        pull = information * (towards - self.parameters[which])
        self.parameters = self.parameters + self.parameter_covariance[:, which] @ pull
        self._find_border()
        self._adopt(self._inner)

    def remove(self, which: Ints) -> None:
        self.drift(which, np.zeros(len(which)), np.zeros(len(which)), np.ones(len(which)))
        kept = np.delete(np.arange(len(self.parameters)), which)
        self.parameters = self.parameters[kept]
        self.parameter_covariance = self.parameter_covariance[np.ix_(kept, kept)]
        self._information = self._information[np.ix_(kept, kept)]
        self._gain, self.border = self._gain.take(kept, axis=2), self.border.take(kept, axis=2)

    def predict(self, jacobian: Floats | None, noise: Floats) -> None:
        self.move(jacobian, noise, [])

    def move(
        self, jacobian: Floats | None, noise: Floats, slopes: list[tuple[Ints, Floats]]
    ) -> None:
        self._inner.predict(jacobian, noise)
        if jacobian is not None:
            self._gain, self.border = jacobian @ self._gain, jacobian @ self.border
        if slopes:
            which = np.stack([parameter for parameter, _ in slopes], axis=1)
            columns = np.stack([slope for _, slope in slopes], axis=2)
            self.border = self.border + columns @ self.parameter_covariance[which]
        agents = np.arange(len(noise))
        for parameter, slope in slopes:
            self._gain[agents, :, parameter] += slope
        self._adopt(self._inner)

    def widen(self, columns: Floats) -> None:
        self._inner.widen(columns)
        self._adopt(self._inner)

    def cross(self, i: Ints, j: Ints) -> Floats:
        shared = pair_products(self.border, self._gain, i, j)
        return np.asarray(self._inner.cross(i, j) + shared)

    def times(self, columns: Floats) -> Floats:
        shape = len(columns), len(self.parameters)
        shared = self.border.reshape(shape) @ (self._gain.reshape(shape).T @ columns)
        return self._inner.times(columns) + shared

    def prepared(self, points: Floats, i: Ints, j: Ints) -> Covariance:
        result = copy(self)
        result._inner = inner = self._inner.prepared(points, i, j)
        result.labels, result.statistics = inner.labels, inner.statistics
        return result

    def updated(self, system: System, points: Floats) -> Update:
        """For whitened rows r = H δx + J δθ + v, and M = (B⁻¹ + HᵀH)⁻¹ from the inner update:

        T = Hᵀ (H G + J),      G′ = G − M T,      Λ′ = Λ + G′ᵀ T + Jᵀ H G + JᵀJ,
        δθ = C′ (G′ᵀ Hᵀ r + Jᵀ r),      δx = δe + G′ δθ.
        """
        inner, result = self._inner.updated(system, points), copy(self)
        system, shape, count = inner.applied, self._gain.shape, len(self.parameters)
        correction = inner.correction
        if count:
            gain = self._gain.reshape(-1, count)
            by_agents, by_parameters = system.jacobians(len(gain), count)
            through = system.plus_slopes(by_agents @ gain)  # H G + J
            to_agents, to_parameters = by_agents.T, by_parameters.T
            pull = to_agents @ through
            gain = gain - inner.times(pull)
            information = to_parameters @ through
            information += self._information
            result._information = mirrored(add_upper_product(information, gain, pull))
            result.parameter_covariance = inverse(result._information.T)  # in LAPACK's order
            gradient = (to_agents @ system.residual) @ gain + to_parameters @ system.residual
            change = result.parameter_covariance @ gradient
            result.parameters, result._gain = self.parameters + change, gain.reshape(shape)
            correction = correction + (gain @ change).reshape(correction.shape)
        finish = partial(result._finish, inner)
        return Update(correction, result.parameters, finish, system, inner.times, inner.lasting)

    def _finish(self, inner: Update) -> Covariance:
        self._find_border()
        self._adopt(inner.posterior)
        return self

    def _find_border(self) -> None:
        count, size, width = self._gain.shape  # One product is far faster than one an agent.
        product = self._gain.reshape(count * size, width) @ self.parameter_covariance
        self.border = product.reshape(self._gain.shape)

    def reindexed(self, source: Ints, fresh: Floats, points: Floats) -> Covariance:
        result, kept = copy(self), source >= 0
        result._gain, result.border = np.zeros((2, len(source), *self._gain.shape[1:]))
        result._gain[kept], result.border[kept] = (
            self._gain[source[kept]],
            self.border[source[kept]],
        )
        result._adopt(self._inner.reindexed(source, fresh, points))
        return result


def _congruent(matrix: Floats, which: Ints, factor: Floats) -> Floats:
    """A M Aᵀ, where A is the identity but for `factor` on the rows and columns `which`."""
    result = matrix.copy()
    result[which] = factor @ result[which]
    result[:, which] = result[:, which] @ factor.T
    return np.asarray((result + result.T) / 2)
