import numpy as np
import pytest
from support.localizer_rig import Rig


@pytest.mark.parametrize("drift", [0.0, 1e-5, 0.003])
def test_a_prior_that_narrows_slowly_and_widens_at_once_is_as_it_was(drift):
    calibration = Rig().localizer.report()[0].state.calibration
    calibration.enter(rows := calibration.rows["anchor_east_m"][1:2])
    declared = calibration.declared_variance[rows]
    for share in 0.99 ** np.arange(150):
        calibration.reweigh(rows, share * declared)
    assert calibration.variance[rows] == pytest.approx(share * declared, rel=0.02)
    calibration.drift(rows, np.array([drift]))
    calibration.reweigh(rows, declared)
    assert calibration.variance[rows] == pytest.approx(declared + drift)
