import numpy as np
import pytest
from hypothesis import given
from support.band_matrices import (
    assert_band,
    band_of,
    completed_information,
    envelopes,
    generators,
    positive_definite,
    seeded,
    upper_of,
)

from lbekf_ros.banded import completion
from lbekf_ros.banded.envelope import Envelope
from lbekf_ros.errors import NumericalError


@pytest.mark.parametrize("limit", [np.inf, 0.0], ids=["sliding", "factoring"])
@seeded
@given(envelopes(), generators)
def test_roots_give_the_information_of_a_matrix_with_the_same_band(limit, envelope, rng):
    matrix = positive_definite(envelope.size, rng)
    band = band_of(matrix, envelope)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(completion, "_SLIDING_LIMIT", limit)
        roots = upper_of(completion.information_roots(band))
    np.testing.assert_allclose(roots.T @ roots, completed_information(matrix, envelope), atol=1e-9)
    assert_band(band, np.linalg.inv(roots.T @ roots))


@seeded
@given(envelopes(), generators)
def test_a_large_common_error_does_not_drown_the_small_ones(envelope, rng):
    matrix = 1e-4 * positive_definite(envelope.size, rng) + 1e5
    roots = upper_of(completion.information_roots(band_of(matrix, envelope)))
    expected = completed_information(matrix, envelope)
    np.testing.assert_allclose(roots.T @ roots, expected, atol=1e-4 * np.abs(expected).max())


def test_an_indefinite_band_is_refused():
    envelope = Envelope([0, 1, 2], [2, 2])
    with pytest.raises(NumericalError, match="positive definite"):
        completion.information_roots(band_of(np.array([[1.0, 2], [2, 1]]), envelope))
