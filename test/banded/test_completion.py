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
)

from lbekf_ros.banded import completion
from lbekf_ros.banded.envelope import Envelope
from lbekf_ros.errors import NumericalError


def information_of(band, lean=False):
    total = np.zeros((band.envelope.size,) * 2)
    for root, (start, _, _) in zip(completion.information_roots(band, lean), band.envelope.spans):
        total[start : start + len(root), start : start + len(root)] += root @ root.T
    return total


@seeded
@given(envelopes(), generators)
def test_roots_give_the_information_of_a_matrix_with_the_same_band(envelope, rng):
    matrix = positive_definite(envelope.size, rng)
    band = band_of(matrix, envelope)
    information = information_of(band)
    np.testing.assert_allclose(information, completed_information(matrix, envelope), atol=1e-9)
    assert_band(band, np.linalg.inv(information))


@seeded
@given(envelopes(), generators)
def test_a_lean_completion_is_that_of_a_narrower_band(envelope, rng):
    matrix, stops = positive_definite(envelope.size, rng), envelope.starts[1:]
    windows = envelope.ends - stops
    narrower = Envelope(envelope.starts, stops + np.clip(np.round(0.85 * windows), 3, windows))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(completion, "_LEAN_ABOVE", 3)
        information = information_of(band_of(matrix, envelope), lean=True)
    np.testing.assert_allclose(information, completed_information(matrix, narrower), atol=1e-9)


@seeded
@given(envelopes(), generators)
def test_a_large_common_error_does_not_drown_the_small_ones(envelope, rng):
    matrix = 1e-4 * positive_definite(envelope.size, rng) + 1e5
    information = information_of(band_of(matrix, envelope))
    expected = completed_information(matrix, envelope)
    np.testing.assert_allclose(information, expected, atol=1e-4 * np.abs(expected).max())


def test_an_indefinite_band_is_refused():
    envelope = Envelope([0, 1, 2], [2, 2])
    with pytest.raises(NumericalError, match="positive definite"):
        information_of(band_of(np.array([[1.0, 2], [2, 1]]), envelope))
