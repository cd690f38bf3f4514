import numpy as np
import pytest

from lbekf_ros import Readings, parse_fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.inbox import Inbox


@pytest.mark.parametrize("x", [4.0, [4.0]], ids=["single", "table"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_columns_own_variance_overrides_the_shared_one(x, order):
    inbox = Inbox(parse_fleet("robots: {name: a}"), Counters())
    variances = dict([("variance_x", 0.01), ("variance", 0.25)][::order])
    inbox.add(Readings("position", 1.0, "a", {"x": x, "z": 7.0, **variances}), 2.0)
    rows = inbox.drain(2.0)["position"]
    np.testing.assert_array_equal(rows.value, [[4.0, np.nan, 0.0]])
    np.testing.assert_array_equal(rows.variance, [[0.01, 0.25, 0.0]])
