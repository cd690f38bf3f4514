import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.localizer_rig import AS_DECLARED, Rig, scores, simulated_run

from lbekf_ros import Status
from lbekf_ros.arrays import wrap

COLD = [{"name": "a"}]


@pytest.mark.parametrize("motion", ["random_walk", "formation"])
def test_a_fleet_starts_cold_and_finds_its_headings(motion):
    site = {"motion": motion, "size_m": [25, 25] if motion == "random_walk" else [50, 50]}
    steps = list(simulated_run(start=None, simulation=site).run(10))
    last = steps[-1]
    assert len(steps[10].ids) == 12 and last.estimates.oriented.all()
    assert np.abs(wrap(last.estimates.poses[:, 3] - last.truth.poses[:, 3])).max() < 0.15
    assert scores(steps[-10:])[0] < 0.3 and scores(steps)[1] < 2.5


def test_a_standing_robot_has_a_place_but_no_heading_and_no_transform():
    rig = Rig(robots=COLD)
    rig.stand(10, (7, 21))
    estimates = rig.localizer.estimates()
    assert_allclose(rig.pose()[:2], [7, 21], atol=0.01)
    assert rig.status() == Status.TRACKING
    assert not estimates.oriented[0] and not estimates.has_odom[0]
    assert estimates.covariances[0, 3, 3] > 3


def test_a_compass_gives_a_standing_robot_its_heading():
    rig = Rig(robots=COLD)
    for _ in rig.steps(15):
        rig.odometry()
        rig.ranges([7, 21])
        rig.send("heading", yaw=-3.1)
    assert_allclose(rig.pose(), [7, 21, -3.1], atol=0.01)


@pytest.mark.parametrize("before", [1, 2, 3])
def test_ranges_that_jump_early_in_a_search_are_not_taken_for_noise(before):
    rig = Rig({"p0": [0, 0], "p1": [10, 0], "p2": [20, 0], "p3": [30, 0]}, robots=COLD)
    rig.stand(before, (10, 4))
    rig.stand(6, (25, 20))
    assert "range" not in rig.localizer.health().noise


def test_odometry_alone_finds_nothing():
    rig = Rig(robots=COLD)
    for t in rig.steps(5):
        rig.odometry(t)
    assert rig.status() == Status.UNINITIALIZED and rig.sigma() > 1000


@pytest.mark.parametrize(
    "start",
    [{}, {"start": [10, 1, 0], "start_sigma_m": 1000}, {"start": [10, 1, 0], "start_sigma_m": 5}],
)
@pytest.mark.parametrize("places", [[0, 30], [0, 14, 30]], ids=["two", "in a line"])
def test_peers_in_a_line_leave_a_robot_ambiguous_until_another_is_heard(places, start):
    line = {f"p{x}": [x, 0] for x in places}
    rig = Rig(line | {"off": [15, 25]}, robots=[{"name": "a"} | start])
    everyone, rig.anchors = rig.anchors, line
    rig.stand(30, (10, -4))
    assert rig.status() == Status.AMBIGUOUS and rig.sigma() > 3
    assert re.search("several places|in a line", rig.localizer.health().ambiguous["a"])
    rig.anchors = everyone
    rig.stand(100, (10, -4))
    assert rig.status() == Status.TRACKING
    assert_allclose(rig.pose()[:2], [10, -4], atol=0.1)


def test_a_sure_start_rules_out_the_mirror():
    rig = Rig({"sw": [0, 0], "se": [30, 0]})
    rig.stand(30)
    assert rig.status() == Status.TRACKING


@pytest.mark.parametrize(
    ("start", "status"), [("given", Status.TRACKING), (None, Status.AMBIGUOUS)]
)
def test_without_beacons_or_anchors_the_solution_is_called_relative(start, status):
    inputs = [{"kind": kind, "topic": kind} for kind in ("start", "odometry", "range")]
    run = simulated_run(inputs=inputs, start=start)
    last, health = list(run.run(1))[-1], run.localizer.health()
    assert (last.estimates.status == status).all()
    assert health.relative_only and "relative only" in health.warnings[0]


def test_an_operator_can_place_a_robot():
    rig = Rig({"sw": [0, 0], "se": [30, 0]}, robots=COLD, filter=AS_DECLARED)
    rig.stand(5)
    rig.send("place", stamp=0.0, x=10.3, y=9.8, yaw=1.0)
    rig.stand(15)
    assert rig.status() == Status.TRACKING
    assert_allclose(rig.pose(), [10, 10, 1], atol=0.05)


def test_a_tag_without_odometry_is_followed():
    rig = Rig(robots=[{"name": "a", "motion": "free"}])
    for t in rig.steps(50):
        rig.ranges([5 + t, 20])
    assert np.linalg.norm(rig.pose()[:2] - [9.9, 20]) < min(0.3, 2 * rig.sigma())


def test_a_tag_that_drifts_on_one_link_does_not_settle_on_a_side_when_a_second_returns():
    anchors = {"west": [0, 0], "east": [20, 0], "north": [10, 20]}
    rig = Rig(anchors, robots=[{"name": "a", "motion": "free"}])
    rig.stand(10, (10, 2))
    rig.anchors = {"west": [0, 0]}
    for t in rig.steps(40):
        rig.ranges([10, 2 - t])
    rig.anchors["east"] = [20, 0]
    rig.stand(15, (10, -2))
    assert rig.status() == Status.AMBIGUOUS


def test_slow_gps_alone_gives_a_walking_robot_its_heading():
    random = np.random.default_rng(0)
    datum, noise = {"latitude_deg": 10, "longitude_deg": 20}, {"gps": {"bias_sigma": 1}}
    rig = Rig({}, robots=COLD, datum=datum, sensors=noise)
    for t in rig.steps(400):
        rig.odometry(t / 2)
        if round(t * 10) % 10 == 0:
            east, north = random.normal([0, t / 2], 1.5)
            rig.send("gps", latitude=10 + north / 110_608, longitude=20 + east / 109_639)
    assert rig.localizer.estimates().has_odom[0] and abs(rig.pose()[2] - np.pi / 2) < 0.3
    assert np.linalg.norm(rig.pose()[:2] - [0, t / 2]) < 2.5 * rig.sigma() < 6
