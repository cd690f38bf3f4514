import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support.band_matrices import (
    assert_band,
    band_of,
    envelopes,
    generators,
    positive_definite,
    seeded,
    stored,
    upper_of,
)

from lbekf_ros.banded.band import Band
from lbekf_ros.banded.envelope import Envelope


@seeded
@given(envelopes(), generators)
def test_gram_is_the_upper_triangle_of_the_dense_product(envelope, rng):
    pairs = np.argwhere(np.triu(stored(envelope), 1))
    columns = pairs[rng.integers(0, max(len(pairs), 1), 2 * len(pairs))].T
    values = rng.normal(size=columns.shape)
    jacobian = np.zeros((columns.shape[1], envelope.size))
    jacobian[np.arange(len(jacobian)), columns] = values
    gram = upper_of(Band.gram(envelope, columns, values))
    np.testing.assert_allclose(gram, np.triu(jacobian.T @ jacobian), atol=1e-12)


@seeded
@given(envelopes(), generators)
def test_gather_reads_both_sides_of_the_diagonal(envelope, rng):
    matrix = positive_definite(envelope.size, rng)
    band = band_of(matrix, envelope)
    for start, _, end in envelope.spans:
        rows, columns = rng.integers(start, end, 3), rng.integers(start, end, 4)
        np.testing.assert_allclose(band.gather(rows, columns), matrix[np.ix_(rows, columns)])


@seeded
@given(envelopes(), generators)
def test_permuted_moves_drops_and_adds_rows(target, rng):
    size = target.size + 3
    matrix = positive_definite(size, rng)
    source = np.where(rng.random(target.size) < 0.2, -1, rng.permutation(size)[: target.size])
    full = band_of(matrix, Envelope([0, 2, size], [size, size]))
    expected = np.pad(matrix, (0, 1))[np.ix_(source, source)]
    assert_band(full.permuted(target, source), expected)


@seeded
@given(envelopes(), generators, st.integers(0, 3), st.sampled_from([1.0, -1.0]))
def test_add_outer(envelope, rng, count, sign):
    matrix, columns = positive_definite(envelope.size, rng), rng.normal(size=(envelope.size, count))
    band = band_of(matrix, envelope)
    band.add_outer(columns, sign)
    assert_band(band, matrix + sign * columns @ columns.T)


@seeded
@given(envelopes(unit=3), generators)
def test_transform_by_a_block_diagonal(envelope, rng):
    matrix = positive_definite(envelope.size, rng)
    blocks = rng.normal(size=(envelope.size // 3, 3, 3))
    band = band_of(matrix, envelope)
    band.transform(blocks)
    assert_band(band, block_diag(*blocks) @ matrix @ block_diag(*blocks).T)


@seeded
@given(envelopes(), generators)
def test_quadratic_ignores_what_is_not_stored(envelope, rng):
    matrix, vector = positive_definite(envelope.size, rng), rng.normal(size=envelope.size)
    expected = vector @ (matrix * stored(envelope)) @ vector
    assert band_of(matrix, envelope).quadratic(vector) == pytest.approx(expected)
