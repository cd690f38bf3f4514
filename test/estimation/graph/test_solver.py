"""The solver against SciPy's, and the losses against their own derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from lbekf_ros import Anchors, Effect, Positions, Ranges
from lbekf_ros.estimation.geometry import best_plane
from lbekf_ros.estimation.graph import losses
from lbekf_ros.estimation.graph.rivals import are_rivals, reflected
from lbekf_ros.estimation.graph.solver import minimize
from lbekf_ros.estimation.graph.sparse import Sparse
from lbekf_ros.estimation.graph.stacked import Correlated, Factor, Stacked
from lbekf_ros.estimation.motion import MODELS

PLANE = MODELS["position2d"]
ANCHORS = np.array([[0.0, 0.0], [10.0, 0.0], [10.0, 8.0], [0.0, 8.0], [5.0, -3.0]])


def distances(point):
    return np.linalg.norm(ANCHORS - point, axis=1)


def ranges(values, agents=0, **options):
    points = np.resize(ANCHORS, (len(values), 2))
    return Ranges(np.broadcast_to(agents, len(values)), Anchors(points), values, 0.01, **options)


@pytest.mark.parametrize("long", [True, False])
@pytest.mark.parametrize(
    "loss", [losses.GAUSSIAN, losses.HEAVY_TAILED, losses.BLOCKED_LINKS, losses.Gated(10.8)]
)
def test_a_weight_is_twice_the_slope_of_its_loss(loss, long):
    squares = np.geomspace(0.01, 1e4, 40)
    slope = (loss.cost(squares * (1 + 1e-6), long) - loss.cost(squares, long)) / (1e-6 * squares)
    assert_allclose(loss.weight(squares, long), 2 * slope, atol=1e-5)


def test_stacked_agents_and_starts_each_reach_their_own_optimum():
    rng = np.random.default_rng(0)
    truth = rng.uniform(1, 7, (3, 2))
    values = rng.normal([distances(point) for point in truth], 0.1)
    values[1, 2] += 3.0
    factor = Factor(ranges(values.ravel(), np.arange(3).repeat(5)), losses.Cauchy(2.0))
    starts = rng.normal(np.tile(truth, (4, 1)), 0.2)
    found = minimize(Stacked([factor], PLANE, 10.0, agents=3), starts, 50).values.reshape(4, 3, 2)
    for agent, own in enumerate(values):
        misfit = lambda x, own=own: (own - distances(x)) / 0.1  # noqa: E731
        theirs = least_squares(misfit, truth[agent], loss="cauchy", f_scale=2.0)
        assert_allclose(found[:, agent], [theirs.x] * 4, atol=5e-3)


def test_a_parameter_is_the_same_as_a_shared_error():
    values = np.random.default_rng(1).normal(distances([3, 2]) + 0.4, 0.1)
    batch = ranges(values, effects=[Effect(0)])
    problem = Stacked([Factor(batch)], PLANE, 10.0, parameter_sigmas=np.array([0.5]))
    free = minimize(problem, np.array([[5.0, 5.0, 0.0]]), 50)
    whitening = np.linalg.inv(np.linalg.cholesky(0.01 * np.eye(5) + 0.25))
    shared = minimize(Correlated([batch], PLANE, 10.0, whitening), np.array([[5.0, 5.0]]), 50)
    theirs = least_squares(
        lambda x: [*(values - distances(x[:2]) - x[2]) / 0.1, x[2] / 0.5], [5, 5, 0]
    )
    assert_allclose(free.values[0], theirs.x, atol=5e-3)
    assert_allclose(shared.values[0], theirs.x[:2], atol=5e-3)
    assert_allclose([free.cost[0], shared.cost[0]], theirs.cost, atol=5e-3)
    covariance = np.linalg.inv(free.information[0])[:2, :2]
    assert_allclose(np.linalg.inv(shared.information[0]), covariance, atol=1e-5)


def test_a_mirror_image_turns_the_heading_too():
    line = best_plane(np.array([[0.0, 1.0], [4.0, 1.0], [9.0, 1.0]]))
    image = reflected(np.array([[2.0, 3.0, 0.5]]), line, MODELS["pose2d"])
    assert_allclose(image, [[2.0, -1.0, -0.5]], atol=1e-12)


def test_a_rival_is_both_likely_and_far():
    gaps, behind = np.array([[5.0, 0], [5.0, 0], [0.1, 0]]), np.array([1.0, 20.0, 0.5])
    assert are_rivals(gaps, 0.01 * np.eye(2), behind).tolist() == [True, False, False]


def network(model, count=9):
    """Ranges between antennas on all agents, and fixes at the antennas of every agent."""
    rng, size = np.random.default_rng(2), model.size
    truth = np.column_stack([rng.uniform(0, 20, (count, 2)), rng.uniform(-3, 3, (count, size - 2))])
    (i, j), arms = np.triu_indices(count, 1), rng.normal(0, 1.0, (4, count, 2))
    variance, weight = rng.uniform(0.005, 0.02, len(i)), rng.uniform(0.5, 1.0, len(i))

    def antennas(states, arm):
        yaws = states[:, 2:].sum(axis=1)
        return states[:, :2] @ [1, 1j] + arm @ [1, 1j] * np.exp(1j * yaws)

    def expected(flat):
        ranging, *fixing = (antennas(flat.reshape(count, size), arm) for arm in arms)
        return np.abs(ranging[i] - ranging[j]), np.array(fixing).view(float).reshape(3, count, 2)

    apart, fixes = expected(truth.ravel())
    apart, fixes = rng.normal(apart, np.sqrt(variance)), rng.normal(fixes, 0.2)
    batches = [
        Ranges(i, j, apart, variance, offset_i=arms[0, i], offset_j=arms[0, j], weight=weight),
        *(Positions(np.arange(count), at, 0.04, offset_i=arm) for at, arm in zip(fixes, arms[1:])),
    ]

    def misfit(flat, cauchy=None):
        lengths, places = expected(flat)
        errors = (apart - lengths) / np.sqrt(variance)
        if cauchy is not None:
            errors = np.sign(errors) * cauchy * np.sqrt(np.log1p((errors / cauchy) ** 2))
        return np.append(errors * np.sqrt(weight), (fixes - places) / 0.2)

    return batches, misfit, rng.normal(truth, 0.2).ravel()


def sparse_problem(factors, model, start):
    return Sparse(factors, model, len(start) // model.size, lambda links: links.weight)


@pytest.mark.parametrize("cauchy", [None, 1.5])
@pytest.mark.parametrize("model", [PLANE, MODELS["pose2d"]], ids=["position2d", "pose2d"])
def test_a_sparse_network_reaches_the_same_optimum(model, cauchy):
    (links, *fixes), misfit, start = network(model)
    loss = losses.GAUSSIAN if cauchy is None else losses.Cauchy(cauchy)
    problem = sparse_problem([Factor(links, loss), *map(Factor, fixes)], model, start)
    ours = minimize(problem, start[None], 100)
    theirs = least_squares(misfit, start, args=(cauchy,))
    gap = model.minus(*(x.reshape(-1, model.size) for x in (ours.values, theirs.x)))
    assert np.abs(start - theirs.x).max() > 0.2 and np.abs(gap).max() < 0.01
    assert ours.cost[0] == pytest.approx(theirs.cost, abs=5e-3)


@pytest.mark.parametrize("model", [PLANE, MODELS["pose2d"]], ids=["position2d", "pose2d"])
def test_sparse_marginals_are_near_those_of_the_dense_inverse(model):
    batches, misfit, start = network(model)
    theirs = least_squares(misfit, start)
    dense = np.linalg.inv(theirs.jac.T @ theirs.jac).reshape(9, model.size, 9, model.size)
    ours = sparse_problem([*map(Factor, batches)], model, start).marginals(theirs.x[None])
    ratios = np.einsum("akk->ak", ours) / np.einsum("akak->ak", dense)
    # The variance of 96 samples has a standard deviation of 14%.
    assert np.sqrt(np.mean((ratios - 1) ** 2)) < 0.2 and np.abs(ratios - 1).max() < 0.5
