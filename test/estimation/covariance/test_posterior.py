import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.band_matrices import (
    assert_band,
    band_of,
    completed_information,
    envelopes,
    generators,
    positive_definite,
    seeded,
    stored,
    widened,
)

from lbekf_ros.banded.envelope import Envelope
from lbekf_ros.estimation.covariance.posterior import Posterior
from lbekf_ros.estimation.system import System


def random_rows(allowed, count, rng):
    """Rows on pairs of 2-D agents that the (N, N) mask allows, and their dense Jacobian."""
    pairs = np.argwhere(np.triu(allowed))
    i, j = pairs[rng.integers(0, len(pairs), count)].T
    values = rng.normal(size=(4, count))
    values[2:, i == j] = 0.0
    jacobian = np.zeros((count, len(allowed), 2))
    jacobian[np.arange(count), i] += values[:2].T
    jacobian[np.arange(count), j] += values[2:].T
    system = System(np.stack([i, j]), values, rng.normal(size=count), np.ones(count, dtype=bool))
    return system, jacobian.reshape(count, 2 * len(allowed))


@seeded
@given(envelopes(unit=2), generators, st.integers(0, 4), st.integers(0, 30), st.integers(0, 4))
def test_is_the_kalman_posterior_with_modes_and_outside_rows(envelope, rng, modes, rows, far_rows):
    size, wider = envelope.size, widened(envelope, rng, unit=2)
    matrix, columns = positive_definite(size, rng), rng.normal(size=(size, modes))
    inside, near = random_rows(stored(wider)[::2, ::2], rows, rng)
    outside, far = random_rows(np.ones((size // 2, size // 2)), far_rows, rng)
    prior = np.linalg.inv(completed_information(matrix, envelope)) + columns @ columns.T
    expected = np.linalg.inv(np.linalg.inv(prior) + near.T @ near + far.T @ far)

    band = band_of(matrix, envelope)
    posterior = Posterior(band, columns, wider, inside, outside if far_rows else None)
    source = rng.permutation(size)
    np.testing.assert_allclose(posterior.times(np.eye(size)), expected, atol=1e-9)
    np.testing.assert_allclose(inside.gradient(size), near.T @ inside.residual, atol=1e-12)
    expected -= posterior.modes @ posterior.modes.T
    assert_band(posterior.band(), expected)
    assert_band(posterior.band(envelope, source), expected[np.ix_(source, source)])
    assert_band(band, matrix, tolerance=0)


@seeded
@given(envelopes(unit=2), generators, st.sampled_from([1e-12, 1e-3, 1.0, 1e12, 1e40]))
def test_single_precision_is_close_to_double_at_any_scale(envelope, rng, scale):
    size = envelope.size
    band = band_of(scale * positive_definite(size, rng), envelope)
    inside, _ = random_rows(stored(envelope)[::2, ::2], 20, rng)
    inside.values /= scale**0.5
    modes = scale**0.5 * rng.normal(size=(size, 2))
    exact, rough = (Posterior(band, modes, envelope, inside, rough=r) for r in (False, True))
    expected = exact.times(np.eye(size))
    np.testing.assert_allclose(rough.times(np.eye(size)), expected, atol=1e-4 * scale)
    np.testing.assert_allclose(rough.band().data, exact.band().data, atol=1e-4 * scale)
    assert np.array_equal(rough.band().data, exact.band().data) == (not 1e-9 < scale < 1e9)


@pytest.mark.parametrize(("common", "precision"), [(1e5, 1e-3), (0.0, 1e3)], ids=["prior", "rows"])
def test_an_ill_conditioned_update_is_made_in_double_precision(common, precision):
    rng, envelope = np.random.default_rng(0), Envelope([0, 4, 8, 12], [8, 12, 12])
    band = band_of(positive_definite(12, rng) + common, envelope)
    inside, _ = random_rows(stored(envelope)[::2, ::2], 5, rng)
    inside.values *= precision
    exact, rough = (Posterior(band, np.zeros((12, 0)), envelope, inside, rough=r) for r in (0, 1))
    assert np.array_equal(rough.band().data, exact.band().data)
