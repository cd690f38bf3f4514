import numpy as np

from lbekf_ros.estimation.covariance.dense import DenseCovariance
from lbekf_ros.estimation.covariance.interface import Options
from lbekf_ros.estimation.system import System


def test_a_prediction_works_in_place_and_spares_the_product_that_a_tape_keeps():
    blocks = np.tile(np.eye(2), (3, 1, 1))
    prior = DenseCovariance(blocks, Options(None, "auto", None, 100.0))
    update = prior.updated(System.empty(2), np.zeros((3, 2)))
    kept, matrix = update.lasting(), update.posterior.matrix
    update.posterior.predict(None, blocks)
    assert update.posterior.matrix is matrix
    np.testing.assert_allclose(matrix, 2 * np.eye(6))
    np.testing.assert_allclose(kept(np.eye(6)), np.eye(6))
