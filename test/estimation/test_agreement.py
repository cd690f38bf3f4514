"""Every method against an independent EKF, and `paper` against Algorithm 2 as printed."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import least_squares
from support.band_matrices import algorithm_1
from support.measurement_kinds import PAIRED, SIZES, covariances, kinds_of, random_readings
from support.textbook_ekf import TextbookEkf, derivative, wrap

from benchmarks.moving_fleet import links, scatter
from lbekf_ros import Anchors, FleetFilter, Positions, Ranges
from lbekf_ros.estimation.filter import METHODS

EVERYTHING = 10**6


class Twins:
    """A filter and the textbook's, which must agree after everything that is done to both."""

    def __init__(self, count, model, method, **options):
        self.rng, self.model, self.size = np.random.default_rng(count), model, SIZES[model]
        start = self.newcomers(count)
        self.ours = FleetFilter(*start, method, model=model, **options)
        self.theirs = TextbookEkf(*start, heading="pose" in model)

    def newcomers(self, count):
        points = scatter(count, self.rng.integers(1000), min(self.size, 3))
        if self.size == 4:
            points = np.column_stack([points, self.rng.uniform(-3, 3, count)])
        return points, covariances(count, self.size, self.rng, 0.2)

    def both(self, action, *arguments):
        getattr(self.ours, action)(*arguments)
        getattr(self.theirs, action)(*arguments)
        self.check()

    def step(self, kinds, each=6, variants=((None, False),)):
        count = len(self.ours)
        noise = covariances(count, self.size, self.rng, 0.02)
        self.both("predict", self.rng.normal(0, 0.5, (count, self.size)), noise)
        pairs = links(self.theirs.mean[:, :2], 30.0).T
        batches, readings = [], []
        for kind in kinds:
            for anchor, arms in variants:
                i, j = self.rng.permuted(self.rng.choice(pairs, each), axis=1).T
                anchor = anchor if kind in PAIRED else None
                batch, more = random_readings(kind, self.theirs, i, j, self.rng, anchor, arms)
                batches.append(batch)
                readings += more
        self.ours.update(*batches)
        self.theirs.update(readings)
        self.check()

    def check(self):
        difference = self.ours.mean - self.theirs.mean
        assert np.abs(difference[:, :2]).max(initial=0) < 1e-8
        assert np.abs(wrap(difference)).max(initial=0) < 1e-8
        np.testing.assert_allclose(self.ours.marginals, self.theirs.marginals, rtol=0, atol=1e-8)


@pytest.mark.parametrize("model", SIZES)
@pytest.mark.parametrize("method", METHODS)
def test_all_kinds_with_anchors_and_lever_arms(method, model):
    twins = Twins(12, model, method, bandwidth=EVERYTHING if method == "paper" else None)
    variants = [(anchor, arms) for anchor in (None, "i", "j") for arms in (False, True)]
    for _ in range(4):
        twins.step(kinds_of(model), 2, variants)


@pytest.mark.parametrize("model", SIZES)
@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_band_that_covers_a_fleet_of_several_panels(method, model):
    twins = Twins(100, model, method, bandwidth=100 * SIZES[model] - 1)
    for _ in range(3):
        twins.step(kinds_of(model), 20)
    assert twins.ours.statistics.out_of_band == 0


@pytest.mark.parametrize("model", ["position2d", "pose2d"])
@pytest.mark.parametrize(
    ("method", "ordering"),
    [("banded", "auto"), ("banded", "none"), ("paper", "auto"), ("dense", "auto")],
)
def test_joining_leaving_resetting_and_widening(method, ordering, model):
    twins = Twins(10, model, method, bandwidth=EVERYTHING, ordering=ordering)
    changes = [
        ("widen", twins.rng.normal(size=(10, twins.size, 2))),
        ("add", *twins.newcomers(3)),
        ("remove", [7, 0]),
        ("reset", [5, 2], *twins.newcomers(2)),
        ("add", *twins.newcomers(80)),
        ("widen", twins.rng.normal(0, 0.1, (91, twins.size, 70))),
        ("remove", np.arange(5, 85)),
    ]
    twins.step([Positions])
    for change in changes:
        twins.both(*change)
        twins.step([Ranges], 4 * len(twins.ours))
    twins.both("remove", np.arange(len(twins.ours)))
    twins.both("add", *twins.newcomers(5))
    twins.step([Ranges, Positions])


@pytest.mark.parametrize("model", SIZES)
@pytest.mark.parametrize("method", ["banded", "dense"])
def test_the_whole_covariance_can_be_multiplied_and_moved_to_another_frame(method, model):
    twins = Twins(60, model, method, bandwidth=EVERYTHING)
    twins.step(kinds_of(model), 20)
    ekf, pose = twins.theirs, twins.rng.normal(size=twins.size)
    slopes = np.eye(ekf.mean.size)
    for agent in (3, 7, 8):
        slopes[np.ix_(*[ekf.rows(agent)] * 2)] = derivative(
            partial(ekf.moved, pose), ekf.mean[agent]
        )
        ekf.mean[agent] = ekf.moved(pose, ekf.mean[agent])
    ekf.matrix = slopes @ ekf.matrix @ slopes.T
    twins.ours.transform([3, 7, 8], pose)
    twins.check()
    columns = twins.rng.normal(size=(60, twins.size, 3))
    product = twins.ours.covariance_times(columns).reshape(-1, 3)
    np.testing.assert_allclose(product, ekf.matrix @ columns.reshape(-1, 3), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_an_iterated_update_reaches_the_likeliest_state(method):
    anchors, prior = np.array([[0, 0], [2, 0], [1, 2]]), np.array([2.0, 1.8])
    distances = np.linalg.norm(anchors - [0.8, 0.6], axis=1)

    def misfit(point):
        ranges = np.linalg.norm(anchors - point, axis=1) - distances
        return np.append(ranges / 0.01, point - prior)

    best = least_squares(misfit, prior)
    once, often = (FleetFilter([prior], 1.0, method, iterations=n) for n in (1, 10))
    for one in (once, often):
        one.update(Ranges([0, 0, 0], Anchors(anchors), distances, 0.01**2))
    assert np.abs(once.mean[0] - best.x).max() > 0.1
    np.testing.assert_allclose(often.mean[0], best.x, atol=0.01)
    np.testing.assert_allclose(often.marginals[0], np.linalg.inv(best.jac.T @ best.jac), atol=2e-5)


def test_the_first_update_is_exact_in_a_narrow_band_with_links_beside_it():
    twins = Twins(300, "position2d", "banded")
    across = np.argsort(twins.theirs.mean.sum(axis=1))
    near = links(twins.theirs.mean, 10.0)
    i, j = np.hstack([near, [across[:4], across[-4:]]])
    batch, readings = random_readings(Ranges, twins.theirs, i, j, twins.rng)
    twins.ours.update(batch)
    twins.theirs.update(readings)
    twins.check()
    assert twins.ours.statistics.bandwidth < 150
    assert twins.ours.statistics.out_of_band == 4


@pytest.mark.parametrize("ordering", ["sort", "none"])
@pytest.mark.parametrize("bandwidth", [0, 1, 7, 20])
def test_paper_is_algorithm_2(bandwidth, ordering):
    twins = Twins(20, "position2d", "paper", bandwidth=bandwidth, ordering=ordering)
    ekf, (i, j) = twins.theirs, links(twins.theirs.mean)
    for _ in range(4):
        twins.both("predict", np.zeros((20, 2)), np.tile(0.02 * np.eye(2), (20, 1, 1)))
        pairs = zip(i, j, twins.rng.normal(np.linalg.norm(ekf.mean[i] - ekf.mean[j], axis=1)))
        readings = [
            (lambda x: np.sqrt(((x[:2] - x[2:]) ** 2).sum()), [a, b], np.array([d]), 10.0, False)
            for a, b, d in pairs
        ]
        twins.ours.update(Ranges(i, j, [reading[2] for reading in readings], 10.0))

        rows = ekf.rows(np.argsort(twins.ours.labels))
        ordered = np.ix_(rows, rows)
        jacobian, residual, noise = ekf.linearized(readings)
        weighted = jacobian.T @ np.linalg.inv(noise)
        information = algorithm_1(ekf.matrix[ordered], bandwidth) + (weighted @ jacobian)[ordered]
        ekf.matrix[ordered] = algorithm_1(information, bandwidth)
        ekf.mean += (ekf.matrix @ weighted @ residual).reshape(-1, 2)
        twins.check()
