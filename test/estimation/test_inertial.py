import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support.textbook_eskf import Navigation

from lbekf_ros import preintegrate, strapdown


@pytest.mark.parametrize(("count", "rate"), [(1, 3.0), (7, 3.0), (16, 0.0), (21, 10.0)])
def test_a_step_and_its_slopes_are_those_of_one_interval_at_a_time(count, rate):
    random = np.random.default_rng(count)
    samples = random.normal(0, [5, 5, 5, rate, rate, rate], (2, count, 6))
    seconds = random.uniform(0.002, 0.03, (2, count))
    seconds[1, count // 2 + 1 :] = 0.0  # a shorter run
    calibration = np.hstack([random.normal(0, 0.02 * rate, (2, 6)), [[1.05], [0.9]]])
    attitudes, velocities = Rotation.random(2, random_state=1), random.normal(0, 3, (2, 3))
    found = strapdown(
        attitudes.as_matrix(), velocities, preintegrate(samples, seconds, calibration)
    )
    for k, known in enumerate(calibration):
        before = Navigation(np.zeros(3), velocities[k], attitudes[k], known[:6], known[6])
        after = before.integrated(samples[k], seconds[k])
        assert_allclose(found.way[k], after.position, atol=1e-12)
        assert_allclose(velocities[k] + found.gained[k], after.velocity, atol=1e-12)
        assert_allclose(found.attitude[k], after.attitude.as_matrix(), atol=1e-12)
        slopes = before.transition(samples[k], seconds[k], errors=16)[:9, 3:]
        assert_allclose(found.slopes[k], slopes, atol=1e-8)
