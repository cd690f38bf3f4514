import numpy as np
import pytest
from support.band_matrices import positive_definite

from lbekf_ros.banded import kernels
from lbekf_ros.errors import NumericalError


def test_inverses_read_the_upper_triangle_alone():
    matrix = positive_definite(7, np.random.default_rng(0))
    root = kernels.inverse_root(np.triu(matrix))
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(matrix), atol=1e-12)
    np.testing.assert_allclose(kernels.inverse(np.triu(matrix)), np.linalg.inv(matrix), atol=1e-12)


@pytest.mark.parametrize("size", [1, 80, 175])
def test_a_symmetric_sum_from_its_upper_triangle(size):
    rng = np.random.default_rng(0)
    total, (left, right) = rng.normal(size=(size, size)), rng.normal(size=(2, 9, size))
    upper = np.triu(total + left.T @ right)
    found = kernels.mirrored(kernels.add_upper_product(total, left, right))
    np.testing.assert_allclose(found, upper + np.triu(upper, 1).T, atol=1e-12)


def test_cholesky_mends_rounding_but_not_an_indefinite_matrix():
    root = kernels.cholesky(np.ones((3, 3)))
    np.testing.assert_allclose(root.T @ root, 1.0, atol=1e-12)
    with pytest.raises(NumericalError):
        kernels.cholesky(np.ones((3, 3)) - 1e-6 * np.eye(3))


@pytest.mark.parametrize("width", [0, 5, 4000])
@pytest.mark.parametrize("pairs", [4, 11], ids=["few", "many"])
def test_block_products_of_pairs(width, pairs):
    rng = np.random.default_rng(0)
    (left, right), (i, j) = rng.normal(size=(2, 6, 3, width)), rng.integers(0, 6, (2, pairs))
    expected = np.einsum("msk,mtk->mst", left[i], right[j])
    np.testing.assert_allclose(kernels.pair_products(left, right, i, j), expected, atol=1e-9)


def test_blas_threads_are_restored_after_an_error():
    pools = pytest.importorskip("threadpoolctl")

    def counts():
        return {
            entry["num_threads"] for entry in pools.threadpool_info() if entry["user_api"] == "blas"
        }

    with kernels.blas_threads(2):
        before = counts()
        with pytest.raises(NumericalError), kernels.blas_threads(1):
            assert counts() <= {1}
            raise NumericalError("stop")
        assert counts() == before
