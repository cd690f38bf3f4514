import numpy as np
import pytest
from support.measurement_kinds import (
    PAIRED,
    SIZES,
    batch_of,
    covariances,
    kinds_of,
    random_readings,
)
from support.textbook_ekf import TextbookEkf

from lbekf_ros import (
    Bearings,
    FleetFilter,
    Headings,
    Pairwise,
    Positions,
    RangeDifferences,
    Ranges,
    SignalStrengths,
)
from lbekf_ros.estimation.motion import MODELS


@pytest.mark.parametrize("arms", [False, True])
@pytest.mark.parametrize(("name", "kind"), [(m, kind) for m in SIZES for kind in kinds_of(m)])
def test_jacobians_match_finite_differences(name, kind, arms):
    rng, model = np.random.default_rng(1), MODELS[name]
    mean = rng.uniform(-10, 10, (16, model.size))
    ekf = TextbookEkf(mean, covariances(16, model.size, rng), model.has_heading)
    batch, _ = random_readings(kind, ekf, np.arange(8), np.arange(8, 16), rng, arms=arms)
    a, b = mean[:8], mean[8:]
    _, by_a, by_b = batch.linearize(a, b, model)
    for axis, step in enumerate(1e-6 * np.eye(model.size)):
        for jacobian, da, db in (by_a, step, 0), (by_b, 0, step):
            change = batch.residual(a - da, b - db, model) - batch.residual(a + da, b + db, model)
            np.testing.assert_allclose(jacobian[..., axis], change / 2e-6, atol=1e-6)


@pytest.mark.parametrize("name", SIZES)
@pytest.mark.parametrize("kind", [Ranges, SignalStrengths, Bearings])
def test_coincident_agents_learn_nothing_from_each_other(kind, name):
    start = np.ones((2, SIZES[name]))
    estimator = FleetFilter(start, 1.0, model=name)
    values = [[0.5, 0.5]] if kind is Bearings and "3d" in name else [[0.5]]
    estimator.update(batch_of(kind, [0], [1], values, 0.01))
    np.testing.assert_allclose(estimator.mean, start)
    np.testing.assert_allclose(estimator.marginals, [np.eye(SIZES[name])] * 2)


@pytest.mark.parametrize(
    "batch",
    [
        Headings([0], [-3.1], 0.01),
        Bearings([0], [1], [3.1], 0.01),
        Pairwise(lambda a, b: a[:, 2] - b[:, 2], [0], [1], [-3.1], 0.01, angular=True),
    ],
)
def test_angles_are_compared_the_short_way_round(batch):
    estimator = FleetFilter([[0, 0, 3.1], [5, 0, 0]], [[1e-9, 1e-9, 1], [1e-9] * 3], model="pose2d")
    estimator.update(batch)
    assert estimator.mean[0, 2] == pytest.approx(-3.1, abs=0.002)


def test_a_lever_arm_needs_no_heading_of_its_own():
    estimator = FleetFilter([[0, 0, np.pi / 2]], [[1, 1, 1e-12]], model="pose2d")
    estimator.update(Positions([0], [[1, 1]], 1e-8, offset_i=[[0.3, 0]]))
    np.testing.assert_allclose(estimator.mean[0, :2], [1, 0.7], atol=1e-6)


@pytest.mark.parametrize("kind", PAIRED)
def test_a_weight_is_a_share_of_the_information(kind):
    values = [[3.0, 1.0]] if kind.value_name == "position" else [[1.0]]
    weighted, noisy = (FleetFilter([[0, 0], [3, 2]], 1.0) for _ in range(2))
    weighted.update(batch_of(kind, [0], [1], values, 0.5, weight=[0.25]))
    noisy.update(batch_of(kind, [0], [1], values, 2.0))
    np.testing.assert_allclose(weighted.mean, noisy.mean, atol=1e-12)
    np.testing.assert_allclose(weighted.marginals, noisy.marginals, atol=1e-12)


@pytest.mark.parametrize("name", SIZES)
def test_range_differences_have_the_slopes_of_finite_differences_at_all_three_ends(name):
    rng, model = np.random.default_rng(2), MODELS[name]
    ends, (i, j, k) = rng.uniform(-10, 10, (3, 4, model.size)), np.arange(12).reshape(3, 4)
    heights, arms = rng.uniform(-3, 3, (4, 2)), rng.uniform(-1, 1, (4, model.dimension))
    batch = RangeDifferences(i, j, k, np.zeros(4), 1.0, heights=heights, offset_i=arms)
    _, *jacobians = batch.linearize(*ends, model)
    for end, axis in np.ndindex(3, model.size):
        step = np.zeros(ends.shape)
        step[end, :, axis] = 1e-6
        change = batch.residual(*ends - step, model) - batch.residual(*ends + step, model)
        np.testing.assert_allclose(jacobians[end][..., axis], change / 2e-6, atol=1e-6)
    flat, points = RangeDifferences(i, j, k, np.zeros(4), 1.0), ends[..., model.position]
    plus, minus = np.linalg.norm(points[1:] - points[0], axis=2)
    np.testing.assert_allclose(flat.expect(*ends, model)[:, 0], plus - minus)
