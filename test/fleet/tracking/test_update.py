"""The slopes by which readings teach the calibration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.localizer_rig import Rig

from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.tracking.alignment import Aligner
from lbekf_ros.fleet.tracking.update import _slopes_of_place


@pytest.mark.parametrize("name", ["range_delay_s", "odometry_delay_s"])
def test_a_long_delay_in_a_turn_has_the_right_slope_to_first_order(name):
    robot = {"name": "a", "start": [10, 10, 0], "antenna_m": [0.3, 0.1, 0]}
    rig = Rig(robots=[robot], calibration={"range_delay_s": {"value": 0.55}})
    for t in rig.steps(30):  # on a circle, at 1 m/s and 1 rad/s
        rig.odometry(np.sin(t), 1 - np.cos(t), t)
    state, stamp = rig.localizer._state, np.array([rig.now - 0.1])
    sensor, mean = state.sensors["range"], state.estimate.filter.mean
    reading = Rows(stamp, stamp, np.array([0]), np.array([[1]]), np.ones((1, 1)), np.ones((1, 1)))

    def aligned():
        return dict(Aligner(state).observations({"range": reading}))[sensor]

    before, step = aligned(), 1e-4
    slopes = _slopes_of_place(state, sensor, before, 0, mean, np.ones((5, 3)))
    slope = next(one.slope for one in slopes if one.quantity == name)
    state.calibration.value[state.calibration.rows[name][0]] += step
    compose = state.model.compose
    here = compose(mean, before.offset[:, 0])
    expected = (compose(mean, aligned().offset[:, 0]) - here) / step
    found = (compose(mean + step * slope, before.offset[:, 0]) - here) / step
    # The way back is taken as straight. With v = ω = 1, that leaves 0.55² / 2 of a swing of 0.55.
    assert_allclose(found, expected, atol=0.55**2 / 2)
    assert np.linalg.norm(expected[0, :2]) > 0.5
