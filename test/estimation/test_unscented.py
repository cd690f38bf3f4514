import numpy as np
import pytest
from support.measurement_kinds import PAIRED, SIZES, covariances, kinds_of, random_readings
from support.textbook_ekf import TextbookEkf

from benchmarks.moving_fleet import PAPER, MovingFleet
from lbekf_ros import Anchors, FleetFilter, Pairwise, Positions, RelativePositions
from lbekf_ros.estimation.filter import LINEARIZATIONS, METHODS


@pytest.mark.parametrize("method", METHODS)
def test_is_exact_for_linear_readings_of_correlated_agents(method):
    results = []
    for linearization in LINEARIZATIONS:
        estimator = FleetFilter([[0, 0], [3, 1]], [1, 4], method, linearization=linearization)
        for seen in [2.0, 2.0], [3.0, 0.5]:
            estimator.update(RelativePositions([0], [1], [seen], 0.5), Positions([1], [seen], 2.0))
        results.append(np.append(estimator.mean, estimator.marginals))
    np.testing.assert_allclose(*results, atol=1e-10)


@pytest.mark.parametrize("anchor", [None, "i", "j"])
@pytest.mark.parametrize("model", SIZES)
def test_tends_to_the_jacobian_as_the_uncertainty_shrinks(model, anchor):
    rng, size = np.random.default_rng(2), SIZES[model]
    mean, prior = rng.uniform(-20, 20, (6, size)), covariances(6, size, rng, 1e-8)
    mean[:, 2:] /= 10
    ekf = TextbookEkf(mean, prior, "pose" in model)
    for kind in kinds_of(model):
        end = anchor if kind in PAIRED else None
        batch, _ = random_readings(kind, ekf, np.arange(3), np.arange(3, 6), rng, end, arms=True)
        corrections = []
        for linearization in LINEARIZATIONS:
            estimator = FleetFilter(mean, prior, model=model, linearization=linearization)
            estimator.update(batch)
            corrections.append(estimator.mean - mean)
        np.testing.assert_allclose(*corrections, atol=1e-3 * np.abs(corrections[0]).max())


def test_expects_the_true_mean_of_a_quadratic():
    estimator = FleetFilter([[1.0, 0.0]], 3.0, linearization="unscented", gate=0.99)
    square = Pairwise(lambda a, b: (a - b)[:, 0] ** 2, [0], Anchors([[0, 0]]), [10.0], 1.0)
    assert estimator.update(square)[0].residual == pytest.approx(10.0 - (1.0 + 3.0))


def test_banded_follows_dense_with_links_outside_the_band():
    fleet = MovingFleet(150, **PAPER, long=3)
    filters = [
        fleet.filter(method, linearization="unscented", ordering="sort")
        for method in ("banded", "dense")
    ]
    banded, dense = fleet.run(filters, 6).T
    np.testing.assert_allclose(banded, dense, rtol=0.02)
    assert filters[0].statistics.out_of_band > 0
