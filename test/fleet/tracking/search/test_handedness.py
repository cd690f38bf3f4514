"""A cold start from beacons that stand in a line, to within the error of their fixes."""

import pytest
from support.site_run import SiteRun, inputs, robots

FIELD = {
    "anchors": [],
    "inputs": [*inputs("range"), {"kind": "gps", "topic": "gps", "robots": "1..3"}],
}


@pytest.mark.parametrize(
    "count, size_m, motion, seed", [(8, 20, "random_walk", 37), (5, 60, "waypoints", 83)]
)
def test_the_others_wait_until_their_side_is_known(count, size_m, motion, seed):
    world = {"size_m": [size_m] * 2, "sensing_radius_m": 90, "motion": motion, "speed_m_s": 0.5}
    early = SiteRun(robots=robots(count), world=world, seed=seed, seconds=8, **FIELD)
    early.assert_honest(4, tracking=0.3)
    late = SiteRun(robots=robots(count), world=world, seed=seed, seconds=44, **FIELD)
    late.assert_honest(4)
