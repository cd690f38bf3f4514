from collections import Counter

import numpy as np
import pytest
from support.measurement_kinds import covariances, random_readings
from support.textbook_ekf import TextbookEkf

from benchmarks.moving_fleet import UWB, MovingFleet, links, ranges, scatter
from lbekf_ros import FleetFilter, Positions, Ranges, RelativePositions
from lbekf_ros.estimation.covariance.posterior import Posterior
from lbekf_ros.estimation.filter import METHODS


@pytest.mark.parametrize("method", METHODS)
def test_innovations_are_the_textbook_ones(method):
    rng, i, j = np.random.default_rng(0), np.array([0, 3, 2]), np.array([1, 1, 0])
    start = scatter(4, dimension=3), covariances(4, 3, rng)
    ekf = TextbookEkf(*start, heading=True)
    estimator = FleetFilter(*start, method, model="pose2d", gate=0.999999, bandwidth=11)
    for kind in Ranges, RelativePositions, Positions, Ranges:
        batch, readings = random_readings(kind, ekf, i, j, rng)
        (verdict,) = estimator.update(batch)
        for m, reading in enumerate(readings):
            jacobian, residual, noise = ekf.linearized([reading])
            spread = jacobian @ ekf.matrix @ jacobian.T
            assert verdict.residual[m] == pytest.approx(residual)
            assert verdict.spread[m] == pytest.approx(spread.diagonal())
            assert verdict.nis[m] == pytest.approx(
                residual @ np.linalg.solve(spread + noise, residual)
            )
        ekf.update(readings)


@pytest.mark.parametrize("method", METHODS)
def test_a_refused_reading_has_no_effect_and_verdicts_follow_the_batches(method):
    gated = FleetFilter([[0, 0], [5, 0], [0, 5]], 0.1, method, gate=0.99, bandwidth=5)
    plain = FleetFilter(gated.mean, 0.1, method, bandwidth=5)
    verdicts = gated.update(Positions([], [], 1.0), Ranges([0, 0], [1, 2], [5.2, 50.0], 0.01))
    assert plain.update(Ranges([0], [1], [5.2], 0.01)) == []
    assert [verdict.accepted.tolist() for verdict in verdicts] == [[], [True, False]]
    np.testing.assert_allclose(gated.mean, plain.mean, atol=1e-12)
    np.testing.assert_allclose(gated.marginals, plain.marginals, atol=1e-12)


@pytest.mark.parametrize("earlier_steps", [0, 6])
@pytest.mark.parametrize("count", [20, 150])
@pytest.mark.parametrize("method", ["banded", "dense"])
def test_an_update_whose_readings_are_all_refused_changes_nothing(method, count, earlier_steps):
    fleet = MovingFleet(count, **UWB)
    estimator = fleet.filter(method, gate=0.99, robust=True, modes=8)
    if earlier_steps:
        fleet.run([estimator], earlier_steps)
    mean, marginals, (i, j) = estimator.mean, estimator.marginals, links(fleet.points)
    (verdict,) = estimator.update(Ranges(i, j, np.full(len(i), 1e4), 0.01))
    assert not verdict.accepted.any()
    np.testing.assert_allclose(estimator.mean, mean)
    np.testing.assert_allclose(estimator.marginals, marginals, atol=1e-10)


def test_the_gate_passes_good_readings_with_its_probability():
    fleet = MovingFleet(200, **UWB)
    estimator, passed = fleet.filter(gate=0.99), []
    for _ in range(12):
        estimator.predict(fleet.move(), fleet.noise)
        passed.append(estimator.update(*fleet.read())[0].accepted.mean())
    assert estimator.statistics.modes > 0
    assert np.mean(passed[4:]) == pytest.approx(0.99, abs=0.007)


@pytest.mark.parametrize("count", [30, 150])
def test_robust_passes_find_outliers_that_a_wide_prior_lets_through(count):
    rng, points = np.random.default_rng(0), scatter(count)
    (i, j), start = links(points, 20.0), rng.normal(points, 0.1)
    bad = rng.random(len(i)) < 0.05
    distances = ranges(points, i, j, 0.01, rng).value[:, 0] + 4.0 * bad
    errors, accepted = {}, {}
    for robust in False, True:
        estimator = FleetFilter(start, 4.0, gate=0.999, robust=robust)
        accepted[robust] = estimator.update(Ranges(i, j, distances, 0.01))[0].accepted
        errors[robust] = np.median(np.linalg.norm(estimator.mean - points, axis=1))
    assert accepted[False].all()
    assert accepted[True][bad].mean() < 0.05 and accepted[True][~bad].mean() > 0.95
    assert errors[True] < errors[False] / 3


def test_only_the_last_robust_pass_makes_a_band(monkeypatch):
    calls = Counter()

    def count(name):
        method = getattr(Posterior, name)
        monkeypatch.setattr(Posterior, name, lambda *given: calls.update([name]) or method(*given))

    count("__init__")
    count("band")
    points = scatter(100)
    i, j = links(points)
    distances = np.linalg.norm(points[i] - points[j], axis=1) + 3.0 * (np.arange(len(i)) % 20 == 0)
    FleetFilter(points, 4.0, gate=0.999, robust=True).update(Ranges(i, j, distances, 0.01))
    assert calls["__init__"] > 1 and calls["band"] == 1
