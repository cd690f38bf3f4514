"""Filters to compare. Each has `step(odometry, ranges, fixes)`, `mean` and `marginals`.

`step` returns the CPU seconds that count. The peers are written as a careful user would.
"""

from time import process_time

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsymv
from scipy.linalg.lapack import dpotrf, dpotri

from benchmarks.moving_fleet import MovingFleet
from lbekf_ros import Positions, Ranges


class Ours:
    """`FleetFilter`, from raw arrays to marginals, with relabeling and every check included."""

    def __init__(self, fleet: MovingFleet, clock=process_time, **options):
        self.filter, self.noise, self.clock = fleet.filter(**options), fleet.noise, clock

    def step(self, odometry, ranges, fixes):
        began = self.clock()
        self.filter.predict(odometry, self.noise)
        self.filter.update(
            Ranges(ranges.i, ranges.j, ranges.value, ranges.variance),
            Positions(fixes.i, fixes.value, fixes.variance),
        )
        self.mean, self.marginals = self.filter.mean, self.filter.marginals
        return self.clock() - began


def linearized(mean, ranges, fixes):
    """The sparse Jacobian, the expected values, the measured ones and their variances."""
    offsets = mean[ranges.j] - mean[ranges.i]
    lengths = np.linalg.norm(offsets, axis=1)
    units, links = offsets / lengths[:, None], len(lengths)
    rows = np.concatenate([np.arange(links).repeat(4), links + np.arange(fixes.value.size)])
    ends = np.column_stack([2 * ranges.i, 2 * ranges.i + 1, 2 * ranges.j, 2 * ranges.j + 1])
    columns = np.concatenate([ends.ravel(), (2 * fixes.i[:, None] + [0, 1]).ravel()])
    values = np.concatenate([np.hstack([-units, units]).ravel(), np.ones(fixes.value.size)])
    return (
        sparse.coo_matrix((values, (rows, columns)), (rows[-1] + 1, mean.size)),
        np.concatenate([lengths, mean[fixes.i].ravel()]),
        np.concatenate([ranges.value.ravel(), fixes.value.ravel()]),
        np.concatenate([ranges.variance.ravel(), fixes.variance.ravel()]),
    )


def diagonal_blocks(upper):
    """The 2 × 2 marginals of a covariance, read from its upper triangle."""
    x, y, xy = upper.diagonal()[::2], upper.diagonal()[1::2], upper.diagonal(1)[::2]
    return np.column_stack([x, xy, xy, y]).reshape(-1, 2, 2)


class DenseInformation:
    """The full EKF in information form: potrf and potri twice, in place, and a sparse S."""

    def __init__(self, fleet: MovingFleet):
        self.mean, self.noise = fleet.start.copy(), fleet.noise.ravel()
        self.matrix = np.asfortranarray(np.diag(fleet.start_variance.ravel()))

    def invert(self):
        dpotri(dpotrf(self.matrix, overwrite_a=1, clean=0)[0], overwrite_c=1)

    def step(self, odometry, ranges, fixes):
        began = process_time()
        self.mean += odometry
        self.matrix[np.diag_indices(self.mean.size)] += self.noise
        jacobian, expected, measured, variance = linearized(self.mean, ranges, fixes)
        weighted = jacobian.T @ sparse.diags(1 / variance)
        information = (weighted @ jacobian).tocoo()
        self.invert()
        self.matrix[information.row, information.col] += information.data
        self.invert()
        self.mean += dsymv(1.0, self.matrix, weighted @ (measured - expected)).reshape(-1, 2)
        self.marginals = diagonal_blocks(self.matrix)
        return process_time() - began


class FilterPy:
    """FilterPy's `ExtendedKalmanFilter`, which inverts a matrix as large as the readings."""

    def __init__(self, fleet: MovingFleet):
        from filterpy.kalman import ExtendedKalmanFilter

        self.filter = ExtendedKalmanFilter(fleet.start.size, 1)
        self.filter.x, self.filter.P = fleet.start.flatten(), np.diag(fleet.start_variance.ravel())
        self.filter.Q = np.diag(fleet.noise.ravel())

    def step(self, odometry, ranges, fixes):
        ekf = self.filter
        began = process_time()
        ekf.predict()
        ekf.x = ekf.x + odometry.ravel()
        seconds = process_time() - began
        # Building its dense arguments is left out of its time.
        jacobian, expected, measured, variance = linearized(ekf.x.reshape(-1, 2), ranges, fixes)
        jacobian, noise = jacobian.toarray(), np.diag(variance)
        began = process_time()
        ekf.update(measured, lambda _: jacobian, lambda _: expected, noise)
        self.mean, self.marginals = ekf.x.reshape(-1, 2), diagonal_blocks(ekf.P)
        return seconds + process_time() - began


class Gtsam:
    """One Gauss-Newton step of GTSAM, then every marginal.

    Each agent's prior is its own last marginal, so no correlation is carried from step to step:
    less work than a filter's. Building the graph in Python is left out of its time.
    """

    def __init__(self, fleet: MovingFleet):
        self.mean, self.noise = fleet.start.copy(), fleet.noise[:, :, None] * np.eye(2)
        self.marginals = fleet.start_variance[:, :, None] * np.eye(2)

    def step(self, odometry, ranges, fixes):
        import gtsam

        graph, values, models = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.noiseModel
        for key, (point, prior) in enumerate(
            zip(self.mean + odometry, self.marginals + self.noise)
        ):
            values.insert(key, point)
            graph.add(gtsam.PriorFactorPoint2(key, point, models.Gaussian.Covariance(prior)))
        noise = models.Isotropic.Variance(2, fixes.variance[0, 0])
        for key, point in zip(fixes.i.tolist(), fixes.value):
            graph.add(gtsam.PriorFactorPoint2(key, point, noise))
        noise = models.Isotropic.Variance(1, ranges.variance[0, 0])
        for i, j, distance in zip(ranges.i.tolist(), ranges.j.tolist(), ranges.value[:, 0]):
            graph.add(gtsam.RangeFactor2(i, j, distance, noise))

        began = process_time()
        linear = graph.linearize(values)
        solution = values.retract(linear.optimize())
        marginals = gtsam.Marginals(linear, solution)
        self.marginals = np.array([marginals.marginalCovariance(k) for k in range(len(odometry))])
        seconds = process_time() - began
        self.mean = gtsam.utilities.extractPoint2(solution)
        return seconds


class MatrixProduct:
    """A 2000 × 2000 float64 product: a yardstick for the machine, not a filter."""

    mean = marginals = None

    def __init__(self, fleet: MovingFleet):
        self.matrix, self.product = np.random.default_rng(0).random((2, 2000, 2000))

    def step(self, odometry, ranges, fixes):
        began = process_time()
        np.matmul(self.matrix, self.matrix, out=self.product)
        return process_time() - began
