"""Measurements with more than two ends, and ends that are anchors in some rows only."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.measurement_kinds import covariances
from support.textbook_ekf import TextbookEkf

from benchmarks.moving_fleet import scatter
from lbekf_ros import Anchors, Batch, Effect, FleetFilter, LbekfError, Ranges
from lbekf_ros.estimation.filter import METHODS


class Differences(Batch):
    def __init__(self, i, j, k, value, variance, **options):
        super().__init__(i, j, value, variance, more=[k], **options)

    def expect(self, a, b, c, model):
        to, minus = (np.linalg.norm((end - a)[..., :2], axis=-1) for end in (b, c))
        return (to - minus)[..., None]


def differences(mean, rng, count):
    """Among random agents. A third of the last ends are anchors, and some repeat the second."""
    i, j, k = np.array([rng.permutation(len(mean))[:3] for _ in range(count)]).T
    k = np.where(np.arange(count) % 3 == 0, -1, np.where(np.arange(count) % 4 == 0, j, k))
    points, arms = rng.uniform(0, 40, (count, 2)), rng.normal(0, 1.0, (count, 2))

    def reading(m):
        agents = list(dict.fromkeys(agent for agent in (i[m], j[m], k[m]) if agent >= 0))

        def function(states):
            at = dict(zip(agents, states.reshape(-1, 2))) | {-1: points[m]}
            ways = at[j[m]] - at[i[m]], at[k[m]] + arms[m] - at[i[m]]
            return np.array([np.sqrt(ways[0] @ ways[0]) - np.sqrt(ways[1] @ ways[1])])

        value = rng.normal(function(mean[agents].ravel()), 0.1)
        return function, agents, value, np.array([[0.01]]), False

    readings = [reading(m) for m in range(count)]
    values = [one[2] for one in readings]
    return Differences(i, j, Anchors(points, k), values, 0.01, more_offsets=[arms]), readings


@pytest.mark.parametrize("agents", [8, 150])
@pytest.mark.parametrize("method", METHODS)
def test_three_ends_agree_with_the_textbook(method, agents):
    """The larger fleet has a band, which holds only some of the readings."""
    rng = np.random.default_rng(0)
    start = scatter(agents, 0, 2), covariances(agents, 2, rng, 0.2)
    ours = FleetFilter(
        *start, method, gate=1 - 1e-9, bandwidth=10**6 if method == "paper" else None
    )
    theirs = TextbookEkf(*start)
    batch, readings = differences(start[0], rng, 24)
    jacobian, _, _ = theirs.linearized(readings)
    (innovations,) = ours.update(batch)
    assert_allclose(innovations.spread[:, 0], np.diag(jacobian @ theirs.matrix @ jacobian.T), 1e-6)
    theirs.update(readings)
    assert_allclose(ours.mean, theirs.mean, atol=1e-6)
    assert_allclose(ours.marginals, theirs.marginals, atol=1e-6)


def test_the_unscented_form_takes_three_ends():
    rng, mean = np.random.default_rng(0), scatter(8, 0, 2)
    batch, _ = differences(mean, rng, 24)
    plain, unscented = (FleetFilter(mean, 1e-4, linearization=k) for k in ("jacobian", "unscented"))
    plain.update(batch)
    unscented.update(batch)
    assert np.abs(plain.mean - mean).max() > 1e-3
    assert_allclose(unscented.mean, plain.mean, atol=1e-5)


def test_an_effect_may_be_on_a_third_end():
    tag = FleetFilter([[0, 0]], 1e-12)
    (east,) = tag.add_parameters(0.0, 100.0)
    ends = [0], Anchors([[0, 5]]), Anchors([[5, 0]])
    tag.update(Differences(*ends, [-0.5], 1e-6, effects=[Effect(east, [[1, 0]], on="k")]))
    assert tag.parameters[east] == pytest.approx(0.5, abs=1e-3)


def test_a_reading_between_anchors_alone_is_refused():
    with pytest.raises(LbekfError, match="must name agents"):
        Ranges(Anchors([[0, 0]] * 2, [0, -1]), Anchors([[1, 1]] * 2), [1.0, 1.0], 0.01)


def test_a_batch_has_a_term_for_each_effect_that_names_a_parameter():
    effects = [Effect(-1), Effect([1, -1], [2.0, 3.0], at=0.5)]
    (term,) = Ranges([0, 1], [1, 2], [4.0, 5.0], 1.0, effects=effects).terms
    assert (term.on, term.parameter.tolist()) == ("value", [1, 0])
    assert_allclose(term.slope(1), [[2], [0]])
    assert_allclose(term.added(np.array([9.0, 1.5]), 1), [[2], [0]])
