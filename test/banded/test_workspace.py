import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lbekf_ros.banded.workspace import Slider


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@given(st.integers(0, 9), st.integers(1, 9), st.integers(0, 4), st.integers(0, 3))
def test_a_gram_is_added_in_place_to_a_part_of_the_square(kind, count, size, first, dropped):
    rows = np.asfortranarray(np.random.default_rng(0).normal(size=(count, size)), kind)
    slider, expected = Slider(16, 40, False, rows.dtype), np.zeros((14, 14))
    slider.forward(dropped, 0, 14)
    slider.add_gram(first, rows, -1.0)
    slider.add_gram(0, rows, 1.0)
    expected[first : first + size, first : first + size] -= rows.T @ rows
    expected[:size, :size] += rows.T @ rows
    assert_allclose(slider.square, np.triu(expected), atol=500 * np.finfo(kind).eps)
