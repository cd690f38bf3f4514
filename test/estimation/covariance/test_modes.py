import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.band_matrices import generators, positive_definite, seeded

from lbekf_ros.estimation.covariance import modes


@seeded
@given(generators, st.integers(1, 8), st.integers(0, 10), st.integers(0, 20))
def test_what_remains_is_positive_definite_from_any_basis(rng, count, carried, rows_lost):
    slow = rng.normal(size=(20, 3))
    matrix = positive_definite(20, rng) + 100 * slow @ slow.T
    basis = rng.normal(size=(20, carried))
    basis[:rows_lost] = 0.0
    columns, _ = modes.extract(matrix.__matmul__, np.sqrt(matrix.diagonal()), basis, count)
    assert np.linalg.eigvalsh(matrix - columns @ columns.T).min() > 0


def test_the_strongest_correlations_are_levelled():
    rng = np.random.default_rng(0)
    slow = rng.normal(size=(40, 3))
    matrix = np.eye(40) + 100 * slow @ slow.T
    sigma = np.sqrt(matrix.diagonal())
    columns, _ = modes.extract(matrix.__matmul__, sigma, np.zeros((40, 0)), 4)
    before, after = (
        np.linalg.eigvalsh(m / np.outer(sigma, sigma))
        for m in (matrix, matrix - columns @ columns.T)
    )
    assert after[-1] == pytest.approx(before[-4], rel=0.1)


def test_modes_start_and_stop_with_hysteresis():
    assert modes.automatic_count(400, 2, 0.25, 0.0, carrying=False) == 0
    assert modes.automatic_count(400, 2, 0.25, 0.0, carrying=True) > 0
    assert modes.automatic_count(400, 2, 0.05, 0.0, carrying=True) == 0


def test_modes_start_sooner_when_process_noise_dominates():
    assert modes.automatic_count(400, 2, 0.2, 0.05, carrying=False) == 0
    assert modes.automatic_count(400, 2, 0.2, 0.4, carrying=False) > 0
