import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.band_matrices import algorithm_1, generators, positive_definite, seeded

from lbekf_ros.banded import l_banded_inverse as module
from lbekf_ros.banded.l_banded_inverse import l_banded_inverse
from lbekf_ros.errors import LbekfError, NumericalError


@seeded
@given(st.integers(1, 20), st.integers(0, 22), generators, st.sampled_from([50, 10**6]))
def test_is_algorithm_1(size, bandwidth, rng, batch_entries):
    matrix = positive_definite(size, rng)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "_BATCH_ENTRIES", batch_entries)
        result = l_banded_inverse(matrix, bandwidth)
    np.testing.assert_allclose(result, algorithm_1(matrix, min(bandwidth, size - 1)), atol=1e-10)


@seeded
@given(st.integers(1, 20), st.integers(0, 6), generators)
def test_is_exact_when_the_inverse_is_banded_and_reads_only_the_band(size, bandwidth, rng):
    inside = np.abs(np.subtract.outer(np.arange(size), np.arange(size))) <= bandwidth
    root = np.triu(rng.normal(size=(size, size))) * inside
    banded = root.T @ root + np.eye(size)
    matrix = np.where(inside, np.linalg.inv(banded), np.nan)
    np.testing.assert_allclose(l_banded_inverse(matrix, bandwidth), banded, atol=1e-9)


def test_refuses_a_negative_bandwidth_and_a_singular_window():
    with pytest.raises(LbekfError, match="bandwidth"):
        l_banded_inverse(np.eye(3), -1)
    with pytest.raises(NumericalError, match="positive definite"):
        l_banded_inverse(np.ones((3, 3)), 1)
